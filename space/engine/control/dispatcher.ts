/** Hands each request to the scheduler if it is on entries, and otherwise to its handler. */
import { SpaceError } from '../../model/errors.js';
import { Atomic, DATA_MESSAGES, mayChange, readsView } from '../../protocol/data-messages.js';
import { type DataMessage, type DataRequest, TxFlag } from '../../protocol/data-request.js';
import type { Message } from '../../protocol/message.js';
import { TRANSACTION_MESSAGES } from '../../protocol/transaction-messages.js';
import { operationsFor } from '../operations/catalogue.js';
import type { Recorder } from '../records/recorder.js';
import { Busy, type Gate } from '../slicing/gate.js';
import { type Steps, isSteps } from '../slicing/slicer.js';
import { Call, type Operation, Wait } from '../state/call.js';
import type { Session } from '../state/session.js';
import { UndoLog } from '../state/undo-log.js';
import { type Control, type EngineParts, NO_ANSWER_YET, type Serve } from './control.js';
import { serveSessionRequests } from './session-requests.js';
import { serveSnapshotRequests, viewOf } from './snapshot-requests.js';
import { serveSubscriptionRequests } from './subscription-requests.js';
import { serveTransactionRequests } from './transaction-requests.js';
import { serveTypeRequests } from './type-requests.js';

export interface DispatcherParts extends EngineParts {
  readonly recorder: Recorder;
  /** Runs a task once all that the present step has changed has been followed up. */
  defer(task: () => void): void;
  /** Follows up all that has changed so far. */
  drain(): void;
}

export class Dispatcher {
  readonly #parts: DispatcherParts;
  readonly #operations: (Operation | undefined)[] = [];
  readonly #controls: (Control | undefined)[] = [];

  constructor(parts: DispatcherParts) {
    this.#parts = parts;
    const operations = operationsFor(parts.context);
    for (const kind of DATA_MESSAGES) this.#operations[kind.code] = this.#refusable(operations[kind.code]!);
    const serve: Serve = (kind, control) => void (this.#controls[kind.code] = control);
    serveSessionRequests(serve, parts);
    serveTypeRequests(serve, parts);
    serveSubscriptionRequests(serve, parts);
    serveSnapshotRequests(serve, parts);
    serveTransactionRequests(serve, parts);
  }

  dispatch(session: Session, callId: number, kind: Message, args: unknown): void {
    if (session.closed) return;
    try {
      if (session.backlog) return this.#putOff(session, callId, kind, args);
      const operation = this.#operations[kind.code];
      if (operation) return this.#start(session, callId, kind as DataMessage, operation, args as DataRequest);
      const control = this.#controls[kind.code];
      if (!control)
        throw new SpaceError('PROTOCOL_ERROR', `A partition doesn't serve ${kind.name} requests.`);
      this.#parts.slicer.refill();
      let result = control(session, args as never, callId);
      if (isSteps(result)) {
        const first = result.next();
        if (!first.done) return this.#answerLater(session, callId, kind, result, first.value);
        result = first.value;
      }
      answer(session, callId, kind, result);
    } catch (error) {
      if (error instanceof Busy) return this.#beginBacklog(session, error.gate, callId, kind, args);
      if (!(error instanceof SpaceError)) throw error;
      session.reject(callId, error);
    }
  }

  /** A control request goes on in slices even if its connection ends, as a commit that took one step would be done. */
  #answerLater(
    session: Session,
    callId: number,
    kind: Message,
    steps: Steps<unknown>,
    gate: Gate | undefined,
  ): void {
    const refuse = (reason: SpaceError): void => {
      this.#parts.slicer.cancel(job);
      session.reject(callId, reason);
    };
    function* rest(): Steps {
      try {
        yield;
        answer(session, callId, kind, yield* steps);
      } catch (error) {
        if (!(error instanceof SpaceError)) throw error;
        session.reject(callId, error);
      } finally {
        steps.return(undefined);
        session.requests.delete(refuse);
      }
    }
    const begun = rest();
    begun.next();
    const job = this.#parts.slicer.add(begun, 'while serving', gate);
    session.requests.add(refuse);
    // The requests that end or undo a transaction are as few as the transactions, and must never be refused.
    const overLimit = this.#parts.budget.noRoomFor('waiters', session.requests.size - 1);
    if (overLimit && !TRANSACTION_MESSAGES.includes(kind)) refuse(overLimit);
  }

  /** A type is being checked against the entries. The connection's requests wait for that, and keep their order. */
  #beginBacklog(session: Session, gate: Gate, callId: number, kind: Message, args: unknown): void {
    session.backlog = [];
    this.#putOff(session, callId, kind, args);
    gate.whenOpen(() =>
      this.#parts.defer(() => {
        const requests = session.backlog!;
        session.backlog = undefined;
        for (const { run } of requests) run();
      }),
    );
  }

  #putOff(session: Session, callId: number, kind: Message, args: unknown): void {
    const overLimit = callId !== 0 && this.#parts.budget.noRoomFor('waiters', session.backlog!.length);
    if (overLimit) return session.reject(callId, overLimit);
    session.backlog!.push({
      run: () => (this.dispatch(session, callId, kind, args), this.#parts.drain()),
      refuse: (reason) => session.reject(callId, reason),
    });
  }

  #start(
    session: Session,
    callId: number,
    kind: DataMessage,
    operation: Operation,
    request: DataRequest,
  ): void {
    const { typeId, tx, timeoutMs, body } = request;
    if (
      callId === 0 ||
      (session.calls.size > 0 && session.calls.has(callId)) ||
      (kind === Atomic && tx !== null) ||
      (typeof tx === 'number' && !readsView({ kind, body }))
    ) {
      throw new SpaceError('PROTOCOL_ERROR', `Malformed ${kind.name} request: a bad call id or transaction.`);
    }
    // The transaction joins even if the call then fails, as its owner counts on.
    const txn =
      tx === null || typeof tx === 'number' ? undefined : this.#parts.transactions.enlist(session, tx);
    if (txn && !txn.used) this.#parts.sharing.use(txn);
    const call = new Call(
      session,
      callId,
      this.#parts.nextSeq(),
      kind,
      operation,
      body,
      session.table(typeId),
    );
    call.txn = kind === Atomic ? this.#parts.transactions.beginImplicit(TxFlag.serializable) : txn;
    if (typeof tx === 'number') call.view = viewOf(session, tx);
    if (typeof tx === 'object' && tx !== null && tx.flags & TxFlag.undoable) {
      call.undoable = true;
      call.laterRequest = (tx.flags & TxFlag.firstOfCall) === 0;
      call.undo = new UndoLog(session, call.table);
    }
    this.#parts.scheduler.start(call, timeoutMs);
  }

  /** Adds the checks that all operations share. They are made at each run, since a call may have waited for long. */
  #refusable(operation: Operation): Operation {
    return (call) => {
      if (this.#parts.recorder.refusal && mayChange(call)) throw this.#parts.recorder.refusal;
      if (call.view?.expired) throw call.view.expired;
      const result = operation(call);
      if (call.session.readOnly && result instanceof Wait) result.reserve = [];
      return result;
    };
  }
}

function answer(session: Session, callId: number, kind: Message, result: unknown): void {
  if (result !== NO_ANSWER_YET) session.resolve(callId, kind.result.pack(result ?? null));
}
