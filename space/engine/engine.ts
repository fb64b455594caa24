/**
 * One partition. It is synchronous and does no I/O: a request is answered or parked before `handle`
 * returns, and time and randomness come from the runtime that it is given.
 */
import { SpaceError } from '../model/errors.js';
import { partitionOf } from '../model/routing.js';
import type { Runtime } from '../model/runtime.js';
import type { ReplySink } from '../protocol/connection.js';
import { Atomic, type Head, TxFlag } from '../protocol/data-messages.js';
import type { Message } from '../protocol/message.js';
import { Agenda } from './agenda.js';
import { Call, type Operation } from './call.js';
import { type Control, NO_ANSWER_YET, controlsFor } from './controls.js';
import { Locks, UndoLog } from './locking/locks.js';
import { operationsFor } from './operations/catalogue.js';
import { Scheduler } from './scheduler.js';
import { Session } from './session.js';
import { Store } from './store/store.js';
import { CommitProtocol } from './transactions/commit-protocol.js';
import { Outcomes } from './transactions/outcomes.js';
import { SharedTransactions } from './transactions/sharing.js';
import { Transactions } from './transactions/transactions.js';

export interface EngineOptions {
  readonly partition: number;
  readonly partitions: number;
  /** Names the unbroken run of changes that this partition holds. A partition that starts empty has a new one. */
  readonly history: string;
  readonly runtime: Runtime;
  /** Called after each step, when the engine is at rest. */
  idle(): void;
  /** Called once if an invariant breaks. The engine does nothing after that. */
  crashed(error: unknown): void;
}

export class Engine {
  readonly store: Store;
  readonly transactions: Transactions;
  readonly outcomes: Outcomes;
  readonly scheduler: Scheduler;
  readonly protocol: CommitProtocol;
  readonly #options: EngineOptions;
  readonly #sharing: SharedTransactions;
  readonly #sessions = new Set<Session>();
  readonly #operations: (Operation | undefined)[];
  readonly #controls: (Control | undefined)[];
  /** Steps that came in during another, from code that an answer ran. */
  readonly #deferred: (() => void)[] = [];
  #state: 'idle' | 'busy' | 'stopped' = 'idle';
  #ticket = 0;

  constructor(options: EngineOptions) {
    const { partition, partitions, history } = (this.#options = options);
    const runtime: Runtime = {
      ...options.runtime,
      setTimer: (delayMs, fire) => options.runtime.setTimer(delayMs, () => this.step(fire)),
    };
    const agenda = new Agenda();
    const store = (this.store = new Store(runtime, agenda));
    const locks = new Locks(store);
    const outcomes = (this.outcomes = new Outcomes(runtime));
    const dismiss = (call: Call, error: SpaceError): void => this.scheduler.dismiss(call, error);
    const transactions = (this.transactions = new Transactions({
      partition,
      runtime,
      locks,
      store,
      outcomes,
      agenda,
      dismiss,
    }));
    const scheduler = (this.scheduler = new Scheduler({
      runtime,
      agenda,
      store,
      locks,
      transactions,
      seal: () => {},
    }));
    const protocol = (this.protocol = new CommitProtocol(history, transactions, outcomes));
    const sharing = (this.#sharing = new SharedTransactions(runtime.randomId(10), transactions, protocol));
    const owns = (routing: Parameters<typeof partitionOf>[0]): boolean =>
      partitionOf(routing, partitions) === partition;
    this.#operations = operationsFor({ locks, store, runtime, owns });
    this.#controls = controlsFor({
      store,
      scheduler,
      transactions,
      outcomes,
      protocol,
      sharing,
      sessions: this.#sessions,
      nextTicket: () => ++this.#ticket,
    });
  }

  open(key: string, replies: ReplySink): Session {
    const session = new Session(key, replies);
    this.#sessions.add(session);
    return session;
  }

  /** The arguments must have passed their message's check, and become the engine's own. */
  handle(session: Session, callId: number, kind: Message, args: unknown[]): void {
    if (this.#state !== 'idle') return this.step(() => this.#dispatch(session, callId, kind, args));
    this.#state = 'busy';
    try {
      this.#dispatch(session, callId, kind, args);
      this.#settle();
    } catch (error) {
      this.#crash(error);
    }
  }

  /** Ends all that a connection left open. */
  closeSession(session: Session): void {
    session.closed = true;
    this.step(() => {
      if (!this.#sessions.delete(session)) return;
      for (const subscription of session.subscriptions.values()) subscription.close();
      this.scheduler.cancelAll(session);
      for (const txn of [...session.txns]) this.protocol.orphan(txn);
      this.#sharing.abandon(session);
    });
  }

  /** Makes a change from outside a request, and follows it up. */
  step(change: () => void): void {
    if (this.#state === 'stopped') return;
    this.#deferred.push(change);
    if (this.#state === 'busy') return;
    this.#state = 'busy';
    try {
      this.#settle();
    } catch (error) {
      this.#crash(error);
    }
  }

  stop(): void {
    this.#state = 'stopped';
    for (const session of this.#sessions) session.closed = true;
    for (const part of [this.scheduler, this.transactions, this.outcomes, this.store]) part.close();
  }

  #dispatch(session: Session, callId: number, kind: Message, args: unknown[]): void {
    if (session.closed) return;
    try {
      const operation = this.#operations[kind.code];
      if (operation) return this.#start(session, callId, kind, operation, args as Head);
      const control = this.#controls[kind.code];
      if (!control)
        throw new SpaceError('PROTOCOL_ERROR', `A partition doesn't serve ${kind.name} requests.`);
      const result = control(session, args as never, callId);
      if (result !== NO_ANSWER_YET) session.resolve(callId, result ?? null);
    } catch (error) {
      if (!(error instanceof SpaceError)) throw error;
      session.reject(callId, error);
    }
  }

  #start(session: Session, callId: number, kind: Message, operation: Operation, args: Head): void {
    const [type, ref, timeoutMs] = args;
    if (
      callId === 0 ||
      (session.calls.size > 0 && session.calls.has(callId)) ||
      (kind === Atomic && ref !== null)
    ) {
      throw new SpaceError('PROTOCOL_ERROR', `Malformed ${kind.name} request: a bad call id or transaction.`);
    }
    // The transaction joins even if the call then fails, as its owner counts on.
    const txn = ref === null ? undefined : this.transactions.enlist(session, ref);
    const call = new Call(session, callId, ++this.#ticket, operation, args, session.table(type));
    call.txn = kind === Atomic ? this.transactions.beginImplicit() : txn;
    if (typeof ref === 'object' && ref !== null && ref[1] & TxFlag.undoable) {
      call.undoable = true;
      call.undo = new UndoLog();
    }
    this.scheduler.start(call, timeoutMs);
  }

  #settle(): void {
    this.scheduler.drain();
    for (let next = this.#deferred.shift(); next && this.#state === 'busy'; next = this.#deferred.shift()) {
      next();
      this.scheduler.drain();
    }
    if (this.#state !== 'busy') return;
    this.#state = 'idle';
    this.#options.idle();
  }

  #crash(error: unknown): void {
    this.stop();
    this.#options.crashed(error);
  }
}
