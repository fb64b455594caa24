import { SpaceError } from '../../space/model/errors.js';
import { type Connection, ConnectionError, type Reply } from '../../space/protocol/connection.js';
import { isPeek, mayChange } from '../../space/protocol/data-messages.js';
import type { DataRequest, TxRef } from '../../space/protocol/data-request.js';
import { CANCELLED } from '../../space/protocol/message.js';
import { BoundWork, Cancel, OnlyWait } from '../../space/protocol/session-messages.js';
import { onAbort } from '../async/signals.js';
import type { Session } from '../cluster/session.js';
import type { Call } from './call.js';
import type { Route } from './plan.js';

/** Something that has been started, and can be asked to stop. */
export interface Cancellable<F> {
  readonly promise: Promise<F>;
  cancel(): void;
}

/** One request of a call, from when it is sent to a partition until it has settled. */
export class Request<F = unknown> implements Reply, Cancellable<F> {
  readonly promise: Promise<F>;
  readonly call: Call;
  readonly route: Route<F>;
  readonly timeoutMs: number;
  /** The `TxFlag`s that concern this request alone: `tentative`, `undoable` and `firstOfCall`. */
  flags: number;
  /** The connection that it has been sent on, and its id there. */
  connection: Connection | undefined = undefined;
  callId = 0;
  /** It has taken effect in a transaction, so a rollback must undo it. */
  applied = false;
  cancelled = false;
  settled = false;
  #stopListening: (() => void) | undefined = undefined;
  #resolve!: (value: unknown) => void;
  #reject!: (error: unknown) => void;

  constructor(call: Call, route: Route<F>, timeoutMs: number, flags: number) {
    this.call = call;
    this.route = route;
    this.timeoutMs = timeoutMs;
    this.flags = flags;
    this.promise = new Promise((resolve, reject) => {
      this.#resolve = resolve as (value: unknown) => void;
      this.#reject = reject;
    });
  }

  /** Hands it to the call's scope, which will `transmit` or `reject` it. */
  send(): this {
    const { scope, signal, savepoint, turn } = this.call;
    if (signal?.aborted) {
      this.reject(CANCELLED);
      return this;
    }
    if (signal) this.#stopListening = onAbort(signal, this.cancel.bind(this));
    savepoint?.add(this);
    scope.send(this);
    // A peek is one of several ways to an answer, so whoever sends the peeks says when they all wait.
    if (turn && this.timeoutMs > 0 && !isPeek(this.route)) turn.dependsOn([this]);
    return this;
  }

  argsFor(tx: TxRef, timeoutMs = this.timeoutMs, body = this.route.body): DataRequest {
    return { typeId: this.call.type.typeId, tx, timeoutMs, body };
  }

  /** Puts it on a connection. A scope that has to see the answer first passes its own `reply`. */
  transmit(session: Session, args: DataRequest, reply: Reply = this): void {
    // A request that its own call has cancelled on the way here is still sent, with the cancellation behind it. Its
    // call counts on an answer if one is ready, and would otherwise ask again for ever.
    const { cancelled } = this;
    if (cancelled && (this.call.signal?.aborted || isPeek(this.route))) return this.reject(CANCELLED);
    const { kind, types } = this.route;
    session.define(this.call.type);
    if (types) for (const type of types) session.define(type);
    this.connection = session.connection;
    this.callId = session.connection.send(kind, args, reply, args.timeoutMs);
    if (cancelled) session.connection.post(Cancel, { callId: this.callId });
    else if (this.call.bounded) this.#boundWork(session, this.callId);
  }

  resolve(result: unknown): void {
    this.#settle();
    this.call.turn?.noteAnswer();
    const mustCopy = this.connection!.direct && !this.call.scope.handle.options.borrowsResults;
    this.#resolve(this.route.finish(result as never, mustCopy));
  }

  reject(error: SpaceError): void {
    const { signal, scope } = this.call;
    this.#settle();
    if (error === CANCELLED && signal?.aborted) return this.#reject(signal.reason);
    scope.cluster.noteFailure(error);
    const lost = error instanceof ConnectionError && error.sent && scope.isolation === undefined;
    if (!lost || !mayChange(this.route)) return this.#reject(error);
    const message = `${error.message} The call may or may not have been applied; check before you repeat it.`;
    this.#reject(new SpaceError('OUTCOME_UNKNOWN', message, { cause: error }));
  }

  /** Asks the partition to drop the request. It still settles by the partition's answer, which may be a result. */
  cancel(): void {
    if (this.cancelled) return;
    this.cancelled = true;
    this.connection?.post(Cancel, { callId: this.callId });
  }

  /** Tells the partition that no other may still answer the call. */
  markOnlyWait(): void {
    const { connection, callId } = this;
    if (connection && connection.minor >= OnlyWait.since && !this.settled)
      connection.post(OnlyWait, { callId });
  }

  #boundWork(session: Session, callId: number): void {
    const { connection } = session;
    const post = (): void => {
      if (!this.settled && connection.minor >= BoundWork.since) connection.post(BoundWork, { callId });
    };
    // A connection that is still opening doesn't know the node's version yet. If it fails, so does the request.
    if (session.open) post();
    else session.whenOpen().then(post, () => {});
  }

  #settle(): void {
    this.settled = true;
    this.#stopListening?.();
  }
}

/** Gives all the results. At the first failure it cancels the rest, and throws once they too have settled. */
export async function gather<F>(requests: readonly Cancellable<F>[]): Promise<F[]> {
  try {
    return await Promise.all(requests.map(({ promise }) => promise));
  } catch (error) {
    for (const request of requests) request.cancel();
    await Promise.allSettled(requests.map(({ promise }) => promise));
    throw error;
  }
}
