import type { Id } from '../../space/model/values.js';
import { waitsForMatch } from '../../space/protocol/data-messages.js';
import type { DataMessage } from '../../space/protocol/data-request.js';
import type { AnyType } from '../types/entry-type.js';
import type { Call } from './call.js';

/** The entries that a call names. If it names none, it may touch any entry of its type. */
export interface Targets {
  /** The key of its only entry. */
  readonly key?: Id | undefined;
  /** The keys of its entries, if it has several. They are worked out only if calls have to be ordered. */
  readonly keys?: (() => Id[]) | undefined;
}

/** A call that has been checked, copied and routed, but not yet sent. It is run again if its transaction is. */
export interface Plan<F> extends Targets {
  /** Whether it sends more requests, or a commit, once its first ones are answered. */
  readonly multiRound?: boolean;
  /** Whether it has several rounds only to spare the node a long step. No later call may then get in between them. */
  readonly holdsAllLater?: boolean;
  /** Whether it waits for a match to appear, and not only for locks. */
  readonly blocking?: boolean;
  run(call: Call): Promise<F>;
}

/** Turns a partition's answer into the caller's. If `direct`, the answer is the partition's own and must be copied. */
export type Finish<R, F> = (result: R, direct: boolean) => F;

export const asIs = <R>(result: R): R => result;

/** The plan of a call that is one request to one partition. */
export class Route<F = unknown, B = unknown, R = never> implements Plan<F> {
  readonly partition: number;
  readonly kind: DataMessage;
  readonly body: unknown;
  readonly finish: Finish<never, F>;
  readonly key: Id | undefined;
  readonly keys: (() => Id[]) | undefined;
  /** The types that the body names. Only an `atomic` has any. */
  types: readonly AnyType[] | undefined = undefined;

  constructor(
    partition: number,
    kind: DataMessage<B, R>,
    body: NoInfer<B>,
    finish: Finish<NoInfer<R>, F>,
    targets?: Targets,
  ) {
    this.partition = partition;
    this.kind = kind;
    this.body = body;
    this.finish = finish;
    this.key = targets?.key;
    this.keys = targets?.keys;
  }

  get blocking(): boolean {
    return waitsForMatch(this);
  }

  run(call: Call): Promise<F> {
    return call.send(this, call.firstTimeoutMs).promise;
  }
}
