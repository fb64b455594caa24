/** One call in progress, and the requests that it sends. */
import { SpaceError } from '../../space/model/errors.js';
import { type Connection, ConnectionError } from '../../space/protocol/connection.js';
import { type DataMessage, type Head, isPeek, mayChange } from '../../space/protocol/data-messages.js';
import { CANCELLED } from '../../space/protocol/message.js';
import { Cancel, OnlyWait } from '../../space/protocol/session-messages.js';
import type { AnyType } from '../entry-type.js';
import type { Request, Scope } from '../scope.js';
import { onAbort } from './signals.js';
import type { Turn } from './turn.js';

/** Turns a partition's answer into the caller's. If `direct`, the answer is the partition's own and must be copied. */
export type Finish<R, F> = (result: R, direct: boolean) => F;

export class Sending<R = unknown, F = R> implements Request<R> {
  readonly promise: Promise<F>;
  readonly type: AnyType;
  flags = 0;
  connection: Connection | undefined = undefined;
  callId = 0;
  applied = false;
  cancelled = false;
  settled = false;
  readonly #task: Task;
  readonly #finish: Finish<R, F>;
  #stopListening: (() => void) | undefined = undefined;
  #resolve!: (value: F) => void;
  #reject!: (error: unknown) => void;

  constructor(
    task: Task,
    readonly partition: number,
    readonly kind: DataMessage,
    readonly args: [...Head, ...unknown[]],
    finish: Finish<R, F>,
  ) {
    this.type = task.type;
    this.#task = task;
    this.#finish = finish;
    this.promise = new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
    });
  }

  start(scope: Scope): this {
    const { signal, turn } = this.#task;
    if (signal?.aborted) {
      this.reject(CANCELLED);
      return this;
    }
    if (signal) this.#stopListening = onAbort(signal, this.cancel.bind(this));
    scope.dispatch(this);
    // A watch is one of several ways to an answer, so whoever sends those says when they all wait.
    if (turn && this.args[2] > 0 && !isPeek(this.kind, this.args)) turn.dependsOn([this]);
    return this;
  }

  /** Asks the partition to drop the request. It still settles by the partition's answer, which may be a result. */
  cancel(): void {
    if (this.cancelled) return;
    this.cancelled = true;
    this.connection?.post(Cancel, [this.callId]);
  }

  /** Tells the partition that no other may still answer the call. */
  markOnlyWait(): void {
    const { connection } = this;
    if (connection && connection.minor >= OnlyWait.since && !this.settled)
      connection.post(OnlyWait, [this.callId]);
  }

  resolve(result: R): void {
    this.settled = true;
    this.#stopListening?.();
    this.#task.turn?.advance();
    this.#resolve(this.#finish(result, this.connection!.direct));
  }

  reject(error: SpaceError): void {
    const { signal, scope } = this.#task;
    this.settled = true;
    this.#stopListening?.();
    if (error === CANCELLED && signal?.aborted) return this.#reject(signal.reason);
    scope.cluster.noteFailure(error);
    const lost = error instanceof ConnectionError && error.sent && this.args[1] === null;
    if (!lost || !mayChange(this.kind, this.args)) return this.#reject(error);
    const message = `${error.message} The call may or may not have been applied; check before you repeat it.`;
    this.#reject(new SpaceError('OUTCOME_UNKNOWN', message, { cause: error }));
  }
}

export const asIs = <R>(result: R): R => result;

export class Task {
  /** When it was made, for the order of calls. */
  tick = 0;
  /** It waits for a match to appear, and not only for locks. */
  patient = false;
  /** Set for a call of several steps, which later calls may be held behind. */
  turn: Turn | undefined = undefined;
  /** An earlier call of its transaction's may still be waiting on a partition. */
  followsOthers = false;
  /** It was held back until an earlier call had begun to wait. */
  passesWaiter = false;
  #deadline: number | undefined;

  constructor(
    readonly scope: Scope,
    readonly type: AnyType,
    readonly timeoutMs: number,
    readonly signal: AbortSignal | undefined,
  ) {}

  /** The same call in another scope. Its time runs on. */
  within(scope: Scope, type = this.type): Task {
    const task = new Task(scope, type, this.timeoutMs, this.signal);
    this.remainingMs();
    task.#deadline = this.#deadline;
    task.turn = this.turn;
    task.followsOthers = this.followsOthers;
    return task;
  }

  /** The timeout for its first request. It is the whole, unless the call has been held back. */
  get firstTimeoutMs(): number {
    return this.#deadline === undefined ? this.timeoutMs : this.remainingMs();
  }

  /** What is left of the timeout, which runs from the first time that this is asked. */
  remainingMs(): number {
    const now = this.scope.cluster.runtime.now();
    if (this.#deadline !== undefined) return Math.max(0, this.#deadline - now);
    this.#deadline = now + this.timeoutMs;
    return this.timeoutMs;
  }

  /** A request that is not yet started. */
  request<A extends unknown[], R, F>(
    partition: number,
    kind: DataMessage<A, R>,
    args: NoInfer<A>,
    finish: Finish<R, F>,
    timeoutMs = this.remainingMs(),
  ): Sending<R, F> {
    return new Sending(this, partition, kind, [this.type.handle, null, timeoutMs, ...args], finish);
  }

  send<A extends unknown[], R, F>(
    partition: number,
    kind: DataMessage<A, R>,
    args: NoInfer<A>,
    finish: Finish<R, F>,
  ): Sending<R, F> {
    return this.request(partition, kind, args, finish).start(this.scope);
  }
}

/** A request that is on its way. */
export interface Started<F> {
  readonly promise: Promise<F>;
  cancel(): void;
}

/** All the results. At the first failure the rest are cancelled, and it is thrown once they too have settled. */
export async function gather<F>(sendings: readonly Started<F>[]): Promise<F[]> {
  try {
    return await Promise.all(sendings.map(({ promise }) => promise));
  } catch (error) {
    for (const sending of sendings) sending.cancel();
    await Promise.allSettled(sendings.map(({ promise }) => promise));
    throw error;
  }
}
