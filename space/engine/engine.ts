/**
 * One partition. It is synchronous and does no I/O: a request is answered, parked or left to later slices before
 * `handle` returns, and time and randomness come from the runtime that it is given. This file puts the parts
 * together, and runs their work as steps, one at a time.
 */
import { type SpaceError, invariant } from '../model/errors.js';
import { DEFAULT_LIMITS } from '../model/limits.js';
import { partitionOf } from '../model/routing.js';
import type { Runtime } from '../model/runtime.js';
import type { Id } from '../model/values.js';
import type { ReplySink } from '../protocol/connection.js';
import type { Message } from '../protocol/message.js';
import { Dispatcher } from './control/dispatcher.js';
import { unsubscribe } from './control/subscription-requests.js';
import { LockManager } from './isolation/lock-manager.js';
import { Budget } from './limits/budget.js';
import type { LogRecord } from './records/log-records.js';
import type { RecordSink, Recorder } from './records/recorder.js';
import { Replay } from './replay/replay.js';
import { SnapshotReader } from './replay/snapshot-reader.js';
import { Scheduler } from './scheduler/scheduler.js';
import { Slicer, type Slicing, defaultSlicing } from './slicing/slicer.js';
import type { Call } from './state/call.js';
import { Session } from './state/session.js';
import type { Txn } from './state/txn.js';
import { WorkQueue } from './state/work-queue.js';
import { PackedStore } from './store/packed/packed-store.js';
import { Tables } from './tables/tables.js';
import { CommitHold } from './transactions/commit-hold.js';
import { CommitProtocol } from './transactions/commit-protocol.js';
import { Outcomes, type TxnOutcome } from './transactions/outcomes.js';
import { SharedTransactions } from './transactions/sharing.js';
import { Transactions } from './transactions/transactions.js';

export interface EngineOptions {
  readonly partition: number;
  readonly partitions: number;
  /** This names the unbroken run of changes that this partition holds. A partition that starts empty has a new one. */
  readonly history: string;
  readonly runtime: Runtime;
  readonly budget?: Budget | undefined;
  readonly slicing?: Slicing | undefined;
  /** The engine starts passive, to be filled by `replay` and then activated. */
  readonly passive?: boolean;
  /** It is called after each step, when the engine is at rest. */
  idle(): void;
  /** It is called once if an invariant breaks. The engine does nothing after that. */
  crashed(error: unknown): void;
}

export class Engine {
  readonly budget: Budget;
  readonly tables: Tables;
  readonly transactions: Transactions;
  readonly outcomes: Outcomes;
  readonly scheduler: Scheduler;
  readonly protocol: CommitProtocol;
  readonly slicer: Slicer;
  readonly recorder: Recorder = { sink: undefined, refusal: undefined };
  readonly #options: EngineOptions;
  readonly #hold: CommitHold;
  readonly #replay: Replay;
  readonly #sharing: SharedTransactions;
  readonly #sessions = new Set<Session>();
  readonly #dispatcher: Dispatcher;
  /**
   * The steps that wait for the present one to end. An embedded client's code can send a request while it is being
   * answered.
   */
  readonly #deferred: (() => void)[] = [];
  /** A passive engine serves nobody, and changes only by `replay`: not even a lease runs out. */
  #state: 'passive' | 'idle' | 'busy' | 'stopped';
  #lastSeq = 0;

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
    const work = new WorkQueue();
    const nextSeq = (): number => ++this.#lastSeq;
    const slicer = (this.slicer = new Slicer(options.slicing ?? defaultSlicing, runtime, (slice) =>
      this.#slice(slice),
    ));
    const hold = (this.#hold = new CommitHold(runtime));
    const tables = (this.tables = new Tables({
      budget,
      runtime,
      slicer,
      work,
      recorder,
      Store: PackedStore,
    }));
    const locks = new LockManager(tables, work);
    const outcomes = (this.outcomes = new Outcomes(runtime, recorder));
    const common = { budget, runtime, slicer, tables, locks, nextSeq };
    const dismiss = (call: Call, error: SpaceError): void => this.scheduler.dismiss(call, error);
    const transactions = (this.transactions = new Transactions({
      ...common,
      partition,
      outcomes,
      work,
      recorder,
      hold,
      dismiss,
    }));
    const owns = (routing: Id): boolean => partitionOf(routing, partitions) === partition;
    const context = { ...common, owns, beginImplicit: () => transactions.beginImplicit() };
    const scheduler = (this.scheduler = new Scheduler({ ...context, work, transactions, hold, recorder }));
    const protocol = (this.protocol = new CommitProtocol(history, transactions, outcomes, recorder));
    const sharing = (this.#sharing = new SharedTransactions(runtime.randomId(10), transactions, protocol));
    this.#replay = new Replay(tables, locks, transactions, outcomes);
    this.#dispatcher = new Dispatcher({
      ...common,
      ...{ context, work, hold, scheduler, transactions, outcomes, protocol, sharing, recorder },
      sessions: this.#sessions,
      defer: (task) => void this.#deferred.push(task),
      drain: () => this.#drain(),
    });
  }

  open(key: string, replies: ReplySink): Session {
    const session = new Session(key, replies);
    this.#sessions.add(session);
    return session;
  }

  /** The arguments must have been checked, and they become the engine's own. */
  handle(session: Session, callId: number, kind: Message, args: unknown): void {
    const dispatcher = this.#dispatcher;
    if (this.#state !== 'idle')
      return this.step(dispatcher.dispatch.bind(dispatcher, session, callId, kind, args));
    this.#state = 'busy';
    try {
      dispatcher.dispatch(session, callId, kind, args);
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

  replay(records: readonly LogRecord[]): void {
    invariant(this.#state === 'passive', 'only a passive engine replays');
    for (const record of records) this.#replay.apply(record);
    this.tables.shared.objects.sweep();
  }

  /** Begins to read a copy of its state. The records that were made before now must not be replayed over that. */
  readSnapshot(): SnapshotReader {
    return new SnapshotReader(this.tables, this.transactions, this.outcomes);
  }

  /** Takes over an earlier engine's aborts, so that a request still on its way can't begin one of them afresh. */
  resumeAborts(aborts: readonly TxnOutcome[]): void {
    for (const outcome of aborts) {
      if (!this.transactions.open.has(outcome.xid) && !this.outcomes.get(outcome.xid))
        this.outcomes.add(outcome, undefined);
    }
  }

  activate(sink: RecordSink): void {
    if (this.#state !== 'passive') return;
    this.#state = 'idle';
    this.recorder.sink = sink;
    this.step(() => this.transactions.resumeStaged());
  }

  /** Ends all sessions and all that isn't prepared, so that its state is exactly what its log says. */
  deactivate(reason: SpaceError): void {
    this.endSessions(reason);
    if (this.#state !== 'idle') return;
    this.#state = 'passive';
    this.recorder.sink = undefined;
    this.slicer.cancelAll('while serving');
  }

  /** Waiting calls are answered with `reason` first, so that no freed entry goes to a caller who won't hear of it. */
  endSessions(reason: SpaceError): void {
    this.step(() => {
      for (const { requests, backlog } of this.#sessions)
        for (const refuse of [...requests, ...(backlog ?? []).map(({ refuse }) => refuse)]) refuse(reason);
      for (const { calls } of this.#sessions)
        for (const call of calls.values()) if (calls.has(call.id)) this.scheduler.cancel(call, reason);
      for (const session of this.#sessions) this.#endSession(session);
      for (const txn of [...this.transactions.open.values()])
        if (txn.state === 'active') this.transactions.abort(txn, reason);
      this.#hold.lift();
    });
  }

  stop(): void {
    this.#state = 'stopped';
    for (const session of this.#sessions) session.closed = true;
    for (const part of [this.scheduler, this.transactions, this.outcomes, this.tables]) part.close();
  }

  /** Gives the transactions that it leaves behind. */
  #endSession(session: Session): Txn[] {
    session.closed = true;
    this.#sessions.delete(session);
    for (const id of [...session.subscriptions.keys()]) unsubscribe(this, session, id);
    for (const view of session.views.values()) this.tables.views.close(view);
    for (const table of session.iterated) table.iterations.end(session, 'all');
    this.scheduler.cancelAll(session);
    return [...session.txns];
  }

  #settle(): void {
    this.#drain();
    while (this.#deferred.length > 0 && this.#state === 'busy') {
      this.#deferred.shift()!();
      this.#drain();
    }
    if (this.#state !== 'busy') return;
    this.#state = 'idle';
    this.#options.idle();
  }

  #drain(): void {
    this.scheduler.drain();
    // An embedded caller may have closed the space while it was being answered.
    if (!this.tables.closed) this.tables.shared.objects.sweep();
  }

  /** Runs a slice of long work. A passive engine has only such work as concerns nobody else. */
  #slice(slice: () => void): void {
    if (this.#state !== 'passive') return this.step(slice);
    try {
      slice();
      while (this.slicer.resumeWoken());
      this.tables.shared.objects.sweep();
    } catch (error) {
      this.#crash(error);
    }
  }

  #crash(error: unknown): void {
    this.stop();
    this.#options.crashed(error);
  }
}
