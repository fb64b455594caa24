/**
 * One partition. It is synchronous and does no I/O: a request is answered or parked before `handle`
 * returns, and time and randomness come from the runtime that it is given.
 */
import { SpaceError, invariant } from '../model/errors.js';
import { DEFAULT_LIMITS } from '../model/limits.js';
import { partitionOf } from '../model/routing.js';
import type { Runtime } from '../model/runtime.js';
import type { ReplySink } from '../protocol/connection.js';
import { Atomic, DATA_MESSAGES, type Head, TxFlag, mayChange } from '../protocol/data-messages.js';
import type { Message } from '../protocol/message.js';
import { Agenda } from './agenda.js';
import { Budget } from './budget.js';
import { Call, type Operation, Wait } from './call.js';
import { type Control, NO_ANSWER_YET, controlsFor } from './controls.js';
import { Locks } from './locking/locks.js';
import { UndoLog } from './locking/undo-log.js';
import { operationsFor } from './operations/catalogue.js';
import type { Fact, FactSink } from './persistence/facts.js';
import { Image } from './persistence/image.js';
import type { Recorder } from './persistence/recorder.js';
import { Replay } from './persistence/replay.js';
import { Scheduler } from './scheduler.js';
import { Session } from './session.js';
import { Store } from './store/store.js';
import { CommitProtocol } from './transactions/commit-protocol.js';
import { type Ending, Outcomes } from './transactions/outcomes.js';
import { SharedTransactions } from './transactions/sharing.js';
import { Transactions } from './transactions/transactions.js';
import type { Txn } from './transactions/txn.js';

export interface EngineOptions {
  readonly partition: number;
  readonly partitions: number;
  /** Names the unbroken run of changes that this partition holds. A partition that starts empty has a new one. */
  readonly history: string;
  readonly runtime: Runtime;
  readonly budget?: Budget | undefined;
  /** Start passive, to be filled by `replay` and then activated. */
  readonly passive?: boolean;
  /** Called after each step, when the engine is at rest. */
  idle(): void;
  /** Called once if an invariant breaks. The engine does nothing after that. */
  crashed(error: unknown): void;
}

export class Engine {
  readonly budget: Budget;
  readonly store: Store;
  readonly transactions: Transactions;
  readonly outcomes: Outcomes;
  readonly scheduler: Scheduler;
  readonly protocol: CommitProtocol;
  readonly recorder: Recorder = { sink: undefined, refusal: undefined };
  readonly #options: EngineOptions;
  readonly #replay: Replay;
  readonly #sharing: SharedTransactions;
  readonly #sessions = new Set<Session>();
  readonly #operations: (Operation | undefined)[] = [];
  readonly #controls: (Control | undefined)[];
  /** Steps that came in during another, from code that an answer ran. */
  readonly #deferred: (() => void)[] = [];
  /** A passive engine serves nobody, and changes only by `replay`: not even a lease runs out. */
  #state: 'passive' | 'idle' | 'busy' | 'stopped';
  #ticket = 0;

  constructor(options: EngineOptions) {
    const { partition, partitions, history } = (this.#options = options);
    const { recorder } = this;
    const budget = (this.budget = options.budget ?? new Budget(DEFAULT_LIMITS, undefined));
    const runtime: Runtime = {
      now: () => options.runtime.now(),
      wallNow: (now) => options.runtime.wallNow(now),
      random: () => options.runtime.random(),
      randomId: (length) => options.runtime.randomId(length),
      setTimer: (delayMs, fire) =>
        options.runtime.setTimer(delayMs, () =>
          this.#state === 'passive' ? this.#deferred.push(fire) : this.step(fire),
        ),
    };
    this.#state = options.passive ? 'passive' : 'idle';
    const agenda = new Agenda();
    const store = (this.store = new Store(runtime, agenda, recorder));
    const locks = new Locks(store, agenda);
    const outcomes = (this.outcomes = new Outcomes(runtime, recorder));
    const dismiss = (call: Call, error: SpaceError): void => this.scheduler.dismiss(call, error);
    const transactions = (this.transactions = new Transactions({
      budget,
      partition,
      runtime,
      locks,
      store,
      outcomes,
      agenda,
      recorder,
      dismiss,
    }));
    const scheduler = (this.scheduler = new Scheduler({
      budget,
      runtime,
      agenda,
      store,
      locks,
      transactions,
    }));
    const protocol = (this.protocol = new CommitProtocol(history, transactions, outcomes, recorder));
    const sharing = (this.#sharing = new SharedTransactions(runtime.randomId(10), transactions, protocol));
    const owns = (routing: Parameters<typeof partitionOf>[0]): boolean =>
      partitionOf(routing, partitions) === partition;
    const operations = operationsFor({ budget, locks, store, runtime, owns });
    for (const kind of DATA_MESSAGES)
      this.#operations[kind.code] = this.#refusable(kind, operations[kind.code]!);
    this.#replay = new Replay(store, locks, transactions, outcomes);
    this.#controls = controlsFor({
      budget,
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
    if (this.#state !== 'idle') return this.step(this.#dispatch.bind(this, session, callId, kind, args));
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
      for (const txn of this.#sessions.has(session) ? this.#endSession(session) : [])
        this.protocol.orphan(txn);
      this.#sharing.abandon(session);
    });
  }

  /** Makes a change from outside a request, and follows it up. */
  step(change: () => void): void {
    if (this.#state === 'stopped' || this.#state === 'passive') return;
    this.#deferred.push(change);
    if (this.#state === 'busy') return;
    this.#state = 'busy';
    try {
      this.#settle();
    } catch (error) {
      this.#crash(error);
    }
  }

  replay(facts: readonly Fact[]): void {
    invariant(this.#state === 'passive', 'only a passive engine replays');
    for (const fact of facts) this.#replay.apply(fact);
  }

  /** Begins a copy of its state. The facts recorded so far must not be replayed over it. */
  image(): Image {
    return new Image(this.store, this.transactions, this.outcomes);
  }

  /** Takes over an earlier engine's aborts, so that a request still on its way can't begin one of them afresh. */
  resumeAborts(aborts: readonly Ending[]): void {
    for (const ending of aborts) {
      if (!this.transactions.open.has(ending.xid) && !this.outcomes.get(ending.xid))
        this.outcomes.add(ending, undefined);
    }
  }

  activate(sink: FactSink): void {
    if (this.#state !== 'passive') return;
    this.#state = 'idle';
    this.recorder.sink = sink;
    this.step(() => {});
  }

  /** Ends all sessions and all that isn't prepared, so that its state is exactly what its facts say. */
  deactivate(reason: SpaceError): void {
    this.endSessions(reason);
    if (this.#state !== 'idle') return;
    this.#state = 'passive';
    this.recorder.sink = undefined;
  }

  /** Waiting calls are answered with `reason` first, so that no freed entry goes to a caller who won't hear of it. */
  endSessions(reason: SpaceError): void {
    this.step(() => {
      for (const { calls } of this.#sessions)
        for (const call of calls.values()) if (calls.has(call.id)) this.scheduler.cancel(call, reason);
      for (const session of this.#sessions) this.#endSession(session);
      for (const txn of [...this.transactions.open.values()])
        if (txn.state === 'active') this.transactions.abort(txn, reason);
    });
  }

  stop(): void {
    this.#state = 'stopped';
    for (const session of this.#sessions) session.closed = true;
    for (const part of [this.scheduler, this.transactions, this.outcomes, this.store]) part.close();
  }

  /** Gives the transactions that it leaves behind. */
  #endSession(session: Session): Txn[] {
    session.closed = true;
    this.#sessions.delete(session);
    for (const subscription of session.subscriptions.values()) subscription.close();
    for (const table of session.iterated) table.iterations.end(session, 'all');
    this.scheduler.cancelAll(session);
    return [...session.txns];
  }

  /** The check is made at each run, as a call may have waited since before the trouble. */
  #refusable(kind: Message, operation: Operation): Operation {
    return (call) => {
      if (this.recorder.refusal && mayChange(kind, call.args)) throw this.recorder.refusal;
      const result = operation(call);
      if (call.session.readOnly && result instanceof Wait) result.reserve = [];
      return result;
    };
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
    const { 0: type, 1: ref, 2: timeoutMs } = args;
    if (
      callId === 0 ||
      (session.calls.size > 0 && session.calls.has(callId)) ||
      (kind === Atomic && ref !== null)
    ) {
      throw new SpaceError('PROTOCOL_ERROR', `Malformed ${kind.name} request: a bad call id or transaction.`);
    }
    // The transaction joins even if the call then fails, as its owner counts on.
    const txn = ref === null ? undefined : this.transactions.enlist(session, ref);
    if (txn && !txn.used) this.#sharing.use(txn);
    const call = new Call(session, callId, ++this.#ticket, kind, operation, args, session.table(type));
    call.txn = kind === Atomic ? this.transactions.beginImplicit(TxFlag.serializable) : txn;
    if (typeof ref === 'object' && ref !== null && ref[1] & TxFlag.undoable) {
      call.undoable = true;
      call.laterStep = (ref[1] & TxFlag.firstOfCall) === 0;
      call.undo = new UndoLog();
    }
    this.scheduler.start(call, timeoutMs);
  }

  #settle(): void {
    this.scheduler.drain();
    while (this.#deferred.length > 0 && this.#state === 'busy') {
      this.#deferred.shift()!();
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
