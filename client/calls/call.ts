import type { Isolation } from '../../space/model/modifiers.js';
import { type DataMessage, TxFlag } from '../../space/protocol/data-request.js';
import type { OrderedCall } from '../ordering/call-order.js';
import type { Turn } from '../ordering/turn.js';
import type { AnyType } from '../types/entry-type.js';
import { Route, asIs } from './plan.js';
import { Request } from './request.js';
import type { Savepoint } from './savepoint.js';
import type { Scope } from './scope.js';

export interface CallOptions {
  /**
   * How long to wait: for a match in `read` and `take`, and for locks in all calls. `Infinity` is allowed. Unless it is
   * 0, it also bounds the work of `count`, `aggregate`, `readMultiple`, `change` and `clear`.
   */
  readonly timeout?: number;
  /** Cancels the wait or the work. The call then rejects with the signal's reason, unless it has already been done. */
  readonly signal?: AbortSignal;
}

/** One call in progress. All its requests share its scope, its timeout and its signal. */
export class Call implements OrderedCall {
  readonly scope: Scope;
  readonly type: AnyType;
  readonly timeoutMs: number;
  readonly signal: AbortSignal | undefined;
  /** If it fails, its transaction is rolled back to here. */
  savepoint: Savepoint | undefined = undefined;
  /** When it was made, an earlier call of its transaction was in flight, and may still be waiting on a partition. */
  followsOthers = false;
  tick = 0;
  turn: Turn | undefined = undefined;
  passesWaiter = false;
  /** Its timeout ends its work on the partitions too. */
  bounded = false;
  #deadline: number | undefined = undefined;

  constructor(scope: Scope, type: AnyType, { timeout, signal }: CallOptions) {
    this.scope = scope;
    this.type = type;
    this.timeoutMs = timeout ?? scope.handle.options.lockTimeoutMs;
    this.signal = signal;
  }

  /** A timeout of 0 says not to wait for locks, and no work could be done in that time, so it bounds nothing. */
  boundWork(): void {
    this.bounded = this.timeoutMs > 0 && this.timeoutMs < Infinity;
  }

  /** Notes where it stands among its caller's calls. A call that is sent at once has no need of this. */
  noteIssue(): void {
    this.tick = this.scope.handle.currentTick();
    this.followsOthers = this.scope.busy;
  }

  /** Gives the same call with another scope, type or savepoint. Its time runs on. */
  with({
    scope = this.scope,
    type = this.type,
    savepoint = this.savepoint,
  }: Partial<Pick<Call, 'scope' | 'type' | 'savepoint'>>): Call {
    const call = new Call(scope, type, { timeout: this.timeoutMs, signal: this.signal });
    this.remainingMs();
    call.#deadline = this.#deadline;
    call.savepoint = savepoint;
    call.turn = this.turn;
    call.bounded = this.bounded;
    call.followsOthers = this.followsOthers;
    return call;
  }

  /** What is left of the timeout. It runs from the first time that this is asked, so a simple call reads no clock. */
  remainingMs(): number {
    const now = this.scope.cluster.runtime.now();
    if (this.#deadline !== undefined) return Math.max(0, this.#deadline - now);
    this.#deadline = now + this.timeoutMs;
    return this.timeoutMs;
  }

  /** The timeout for its first request. That is the whole timeout, unless the call has been held back. */
  get firstTimeoutMs(): number {
    return this.#deadline === undefined ? this.timeoutMs : this.remainingMs();
  }

  send<F>(route: Route<F>, timeoutMs = this.remainingMs()): Request<F> {
    return new Request(this, route, timeoutMs, 0).send();
  }

  /** Sends a request, and gives the partition's answer as it comes. */
  ask<B, R>(partition: number, kind: DataMessage<B, R>, body: NoInfer<B>): Request<R> {
    return this.send(new Route(partition, kind, body, asIs<R>));
  }

  /** The same, except that the partition becomes a part of the transaction only if it gives an entry. */
  askTentatively<B, R>(
    partition: number,
    kind: DataMessage<B, R>,
    body: NoInfer<B>,
    timeoutMs = this.remainingMs(),
  ): Request<R> {
    return new Request(this, new Route(partition, kind, body, asIs<R>), timeoutMs, TxFlag.tentative).send();
  }

  /** Runs `body` so that, if it fails, none of its requests has any effect. */
  atomically<R>(body: (call: Call) => Promise<R>, isolation: Isolation = 'REPEATABLE_READ'): Promise<R> {
    return this.scope.atomically(this, body, isolation);
  }
}
