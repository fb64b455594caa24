/** A scope is where a call runs: outside any transaction, or in one. Calls are written once, against this. */
import type { Isolation, ReadModifiers } from '../space/model/modifiers.js';
import type { Connection, Reply } from '../space/protocol/connection.js';
import type { Access, DataMessage, Head } from '../space/protocol/data-messages.js';
import type { Cluster } from './cluster.js';
import type { AnyType } from './entry-type.js';

/** One data request on its way to one partition. */
export interface Request<R = unknown> extends Reply<R> {
  readonly partition: number;
  readonly type: AnyType;
  readonly kind: DataMessage;
  /** The scope fills in the transaction. */
  readonly args: [...Head, ...unknown[]];
  /** `TxFlag.tentative`, `TxFlag.undoable` and `TxFlag.firstOfCall`. */
  flags: number;
  /** The scope sets these when it sends the request. */
  connection: Connection | undefined;
  callId: number;
  /** A transaction sets this when the request has taken effect in it. */
  applied: boolean;
  /** The scope must not send it any more. */
  cancelled: boolean;
}

export interface Scope {
  readonly cluster: Cluster;
  /** Undefined outside a transaction. */
  readonly isolation: Isolation | undefined;
  /** Sends a request, or rejects it. Never throws. */
  dispatch(request: Request): void;
  /** Throws `CROSS_PARTITION` if the call may not use all these partitions, or with `any`, whichever one of them. */
  checkReach(partitions: readonly number[], use: 'all' | 'any'): void;
  /** Makes every partition a part of the transaction. */
  joinAll(): void;
  /** The access for a read that would have `access`, and that was given these modifiers or none. */
  lockFor(type: AnyType, access: Access, modifiers: ReadModifiers | undefined): Access;
  /**
   * Runs a call that has several requests so that, if it fails, none of them has any effect. Outside a
   * transaction it gets one of its own, with this isolation.
   */
  allOrNothing<R>(body: (scope: Scope) => Promise<R>, isolation?: Isolation): Promise<R>;
}
