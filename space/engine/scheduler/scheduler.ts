/**
 * Runs calls, parks those that must wait, and wakes them. Between checking a lock and taking it nothing else happens
 * to that row, since the call either does both in one step or has the row frozen.
 */
import { ChurnMap, ChurnSet } from '../../model/churn-map.js';
import { Deadlines } from '../../model/deadlines.js';
import { SpaceError, closedError } from '../../model/errors.js';
import { mayChange, waitsForMatch } from '../../protocol/data-messages.js';
import type { ArgsOf } from '../../protocol/message.js';
import type { BreakDeadlock, WaitKind } from '../../protocol/transaction-messages.js';
import { keepUndoLog, noteSeenBy } from '../isolation/undo.js';
import { type Context, makeReversible } from '../operations/context.js';
import type { Recorder } from '../records/recorder.js';
import { Busy, type Gate } from '../slicing/gate.js';
import { type Steps, isSteps } from '../slicing/slicer.js';
import { type Call, Packed, Wait } from '../state/call.js';
import type { Session } from '../state/session.js';
import type { Txn } from '../state/txn.js';
import type { WorkQueue } from '../state/work-queue.js';
import type { CommitHold } from '../transactions/commit-hold.js';
import type { Transactions } from '../transactions/transactions.js';
import { LocalDeadlocks } from './local-deadlocks.js';
import { OUTDATED, deadlock, lockTimeout, workTimeout } from './lock-errors.js';
import { LongCalls } from './long-calls.js';
import { park, unpark, wakeOwnCalls } from './parking.js';
import { revertFailedCall } from './undoing.js';
import { blockersOf, waitToRestart } from './wait-graph.js';
import { WaitingChanges, keepsOrder, lineBehind } from './waiting-changes.js';
import { WakeQueue, type Waker } from './wake-queue.js';

/** How long an entry is kept from other waiting takers for a caller that has been told of it. */
const OFFER_MS = 250;

/** Long work must not fail because many calls wait for locks, so the limit on waiters is this much higher at gates. */
const EXTRA_AT_GATES = 100_000;

/** How often younger readers may go ahead of a waiting writer. */
const MAX_BARGES = 8;

export interface SchedulerOptions extends Context {
  readonly work: WorkQueue;
  readonly transactions: Transactions;
  readonly hold: CommitHold;
  readonly recorder: Recorder;
}

export class Scheduler implements Waker {
  /** The calls of transactions that wait for locks. Only these can be part of a deadlock. */
  readonly inTransactions = new ChurnSet<Call>();
  /** How often such a call has begun to wait or has got its lock, and how often that may well have closed a cycle. */
  readonly events = { all: 0, risky: 0 };
  /** When a deadlock was last known to involve this partition. */
  deadlockedAt = -Infinity;
  readonly #options: SchedulerOptions;
  readonly #deadlines: Deadlines<Call>;
  readonly #wakeQueue: WakeQueue;
  readonly #deadlocks: LocalDeadlocks;
  readonly #long: LongCalls;
  /** Each caller's waiting calls that later ones must not overtake. A caller is in here only while it has any. */
  readonly #waitingChanges = new ChurnMap<Txn | Session, WaitingChanges>();

  constructor(options: SchedulerOptions) {
    this.#options = options;
    this.#wakeQueue = new WakeQueue(options.work, this, options);
    this.#long = new LongCalls(options.slicer, options.work, options.hold);
    this.#deadlocks = new LocalDeadlocks(options.runtime, options.work);
    this.#deadlines = new Deadlines(options.runtime, (call) => this.#timeUp(call), { keepAlive: true });
  }

  /** How many calls are parked. */
  get waiters(): number {
    return this.#deadlines.size;
  }

  start(call: Call, timeoutMs: number): void {
    call.timeoutMs = timeoutMs;
    call.final = timeoutMs === 0;
    const wait = this.#run(call);
    if (!wait) return;
    const overLimit = this.#options.budget.noRoomFor(
      'waiters',
      this.waiters - (wait.gate ? EXTRA_AT_GATES : 0),
    );
    if (overLimit) return this.#fail(call, overLimit);
    call.session.calls.set(call.id, call);
    if (keepsOrder(call)) this.#addWaitingChange(call);
    this.#deadlines.set(call, this.#options.runtime.now() + timeoutMs);
    this.#park(call, wait);
  }

  retry(call: Call): void {
    const before = call.wait;
    if (!before || (before.gate && !before.gate.isOpen)) return;
    this.#unpark(call);
    const wait = this.#run(call);
    if (wait) this.#park(call, wait);
    else if (call.txn && before.rows.some(({ lock }) => lock?.queue)) this.#noteEvent(call.txn.distributed);
    if (call.kept) this.#passOn(call, call.peeks && !wait);
    // Readers that were waiting their turn behind it may go now.
    if (before.mode !== 'exclusive') return;
    for (const row of before.rows)
      if (row.lock?.readers && row.lock.queuedAfter(call.seq - 1) !== call) this.#options.work.touch(row);
  }

  offer(call: Call, offer: NonNullable<Call['offer']>): void {
    call.offer = offer;
    call.session.calls.set(call.id, call);
    this.#deadlines.set(call, this.#options.runtime.now() + OFFER_MS);
  }

  cancel(call: Call, answer: SpaceError): void {
    if (call.offer) return this.#timeUp(call);
    this.#withdraw(call);
    this.#fail(call, answer);
  }

  /** Makes a call's timeout end its work too. */
  bound(call: Call): void {
    call.bounded = true;
    if (call.final && call.wait?.gate) this.cancel(call, workTimeout(call));
  }

  cancelAll(session: Session): void {
    if (session.calls.size === 0) return;
    const answer = closedError();
    for (const call of session.calls.values()) if (session.calls.has(call.id)) this.cancel(call, answer);
  }

  /** Answers a parked call whose transaction is ending. */
  dismiss(call: Call, error: SpaceError): void {
    this.#withdraw(call);
    this.#forget(call);
    call.session.reject(call.id, error);
  }

  /** Acts on a deadlock that spans partitions, unless the wait that must give way has changed since it was seen. */
  breakDeadlock({ seq, xid, holder, kind }: ArgsOf<typeof BreakDeadlock>): void {
    for (const call of this.inTransactions) {
      if (call.seq !== seq || call.txn!.xid !== xid) continue;
      const same = blockersOf(call).some(
        (blockers) => blockers.kind === kind && blockers.holders.some((txn) => txn.xid === holder),
      );
      return same ? this.#giveWay(call, kind) : undefined;
    }
  }

  #giveWay(call: Call, kind: WaitKind): void {
    this.deadlockedAt = this.#options.runtime.now();
    if (kind === 'queue') this.#barge(call);
    else this.#abortVictim(call);
  }

  /**
   * Lets a reader that was waiting its turn go ahead of the writers before it. An older writer is passed
   * only so often: after that the reader is the deadlock's victim, or retries could starve the writer.
   */
  #barge(call: Call): void {
    const { rows, yields } = call.wait!;
    const ahead = [
      ...rows.flatMap(({ lock }) => lock!.queue ?? []),
      ...(yields ? call.table.heldWrites : []),
    ];
    const olderWriters = ahead.filter(
      ({ seq, wait, txn }) => seq < call.seq && wait!.mode === 'exclusive' && (txn?.age ?? 0) < call.txn!.age,
    );
    if (!call.txn!.implicit && olderWriters.some(({ timesBarged }) => timesBarged >= MAX_BARGES))
      return this.#abortVictim(call);
    for (const writer of olderWriters) writer.timesBarged++;
    call.barges = true;
    this.retry(call);
  }

  /**
   * Ends a deadlock by aborting the call's transaction. If the partition made that transaction just for this call, the
   * call starts again.
   */
  #abortVictim(call: Call): void {
    const { transactions, work } = this.#options;
    const txn = call.txn!;
    const error = deadlock(call);
    if (!txn.implicit) return transactions.abort(txn, error);
    // The calls in line behind it stay there, so those of them that hold locks on other partitions must start again
    // too.
    for (const follower of lineBehind(call))
      if (follower.wait && follower.txn?.implicit === false)
        transactions.abort(follower.txn, deadlock(follower));
    const wait = waitToRestart(call);
    call.restarted = true;
    this.#withdraw(call);
    transactions.finish(txn, error);
    call.forgetQuery();
    call.results = undefined;
    call.txn = transactions.beginImplicit(txn.flags, txn.age);
    this.#park(call, wait);
    if (!wait.blocked) work.restarts.push(call);
  }

  /** Follows up all that the last step changed, until nothing more can move. */
  drain(): void {
    const { work, tables, slicer } = this.#options;
    for (;;) {
      tables.expiry.catchUp();
      // The commits that long work has put off go first, or the next such work could put them off again.
      while (slicer.resumeWoken());
      if (work.empty) return;
      for (const subscription of work.subscriptions.splice(0)) subscription.deliver();
      if (work.outdated.length > 0) this.#abortOutdated();
      else if (work.calls.length + work.rows.length > 0) this.#wakeQueue.run();
      else if (work.deadlockChecks.size > 0) this.#breakLocalDeadlock();
      else work.calls.push(...work.restarts.splice(0, 1));
    }
  }

  close(): void {
    this.#deadlines.clear();
    this.#deadlocks.close();
  }

  /** Runs the call once. Unless it has to wait, or goes on in slices, it is answered. */
  #run(call: Call): Wait | undefined {
    const { tables, slicer, transactions } = this.#options;
    tables.expiry.catchUp();
    slicer.refill();
    call.asOf = Infinity;
    let result: unknown;
    try {
      this.#long.checkClear(call);
      result = this.#waitInLine(call) ?? call.operation(call);
      if (isSteps(result)) {
        const first = result.next();
        if (!first.done) return this.#goOnInSlices(call, result, first.value);
        result = first.value;
      }
    } catch (error) {
      return this.#refuse(call, error);
    }
    if (call.txn?.implicit && !(result instanceof Wait) && !transactions.endings.isReady(call.txn, 'commit'))
      return this.#goOnInSlices(call, giving(result), undefined);
    return this.#conclude(call, result);
  }

  #goOnInSlices(call: Call, steps: Steps<unknown>, first: Gate | undefined): Wait {
    const rest = this.#slices(call, steps);
    rest.next();
    return this.#long.run(call, rest, first);
  }

  /** It yields once before it does anything, so that it has been begun by the time that it might be cancelled. */
  *#slices(call: Call, steps: Steps<unknown>): Steps {
    const { transactions, recorder } = this.#options;
    let outcome: () => Wait | undefined;
    try {
      let next: ReturnType<typeof steps.next> = { done: false, value: undefined };
      for (; !next.done; next = steps.next()) {
        if (call.job) this.#long.guard(call);
        if (call.job) this.#tellOwnCalls(call.txn);
        yield next.value;
        if (call.view?.expired) throw call.view.expired;
      }
      const result = next.value;
      if (call.txn?.implicit && !(result instanceof Wait)) {
        this.#tellOwnCalls(call.txn);
        yield* transactions.endings.getReady(call.txn, 'commit', call.gate);
        if (recorder.refusal && mayChange(call)) throw recorder.refusal;
      }
      outcome = () => this.#conclude(call, result);
    } catch (error) {
      outcome = () => this.#refuse(call, error);
    } finally {
      steps.return(undefined);
    }
    this.#unpark(call);
    this.#long.stop(call);
    const wait = outcome();
    if (wait) this.#park(call, wait);
    if (call.kept) this.#passOn(call, call.peeks && !wait);
  }

  /** Once a call is past its long work, the entry that was kept for it goes to its caller, or else to the next taker. */
  #passOn(call: Call, toCaller: boolean): void {
    if (call.wait?.gate) return;
    const { table, key, previous } = call.kept!;
    call.kept = undefined;
    if (toCaller) this.offer(call, { key, previous });
    else this.#options.work.rows.push({ row: table.findOrAdd(key), previous, served: call.seq });
  }

  #conclude(call: Call, result: unknown): Wait | undefined {
    if (!(result instanceof Wait)) return void this.#succeed(call, result);
    return call.final ? void this.#fail(call, lockTimeout(call, result)) : result;
  }

  #refuse(call: Call, error: unknown): Wait | undefined {
    if (error instanceof Busy) return this.#long.waitAt(call, error.gate);
    if (!(error instanceof SpaceError)) throw error;
    noteSeenBy(call, 'refused');
    return void this.#fail(call, error);
  }

  #addWaitingChange(call: Call): void {
    const waitingChanges = this.#waitingChanges.get(call.caller) ?? new WaitingChanges();
    this.#waitingChanges.set(call.caller, waitingChanges);
    waitingChanges.add(call);
  }

  /** Gives the wait for an earlier change of the same caller's, if the call has to follow one. */
  #waitInLine(call: Call): Wait | undefined {
    if (call.begun) return undefined;
    const earlier =
      this.#waitingChanges.size > 0 ? this.#waitingChanges.get(call.caller)?.before(call) : undefined;
    if (!earlier) return void (call.begun = true);
    if (call.txn && !call.txn.implicit && !earlier.txn) this.#giveTransaction(earlier);
    const wait = new Wait('exclusive');
    wait.behind = earlier;
    return wait;
  }

  /**
   * Gives a parked call a transaction. Another transaction, which may hold locks, now waits for this call, so deadlock
   * detection must see it.
   */
  #giveTransaction(call: Call): void {
    call.txn = this.#options.transactions.beginImplicit();
    call.txn.calls = new Set([call]);
    this.inTransactions.add(call);
  }

  #succeed(call: Call, result: unknown): void {
    const { txn } = call;
    this.#forget(call);
    if (txn?.implicit) {
      this.#options.transactions.finish(txn, undefined);
    } else if (txn) {
      txn.noteCall(call.undo);
      noteSeenBy(call, 'answered');
      if (call.undoable) keepUndoLog(txn, call, call.undo!);
      if (!call.peeks && result !== null && !(Array.isArray(result) && result.length === 0))
        txn.tentative = false;
      this.#tellOwnCalls(txn);
      this.#discardIfIdle(txn);
    }
    call.session.resolve(call.id, result instanceof Packed ? result.value : call.kind.result.pack(result));
  }

  #fail(call: Call, error: SpaceError): void {
    const { txn, undo } = call;
    this.#forget(call);
    if (txn?.implicit) {
      this.#options.transactions.finish(txn, error);
    } else if (txn) {
      this.#tellOwnCalls(txn);
      if (undo) revertFailedCall(this.#options, txn, undo);
      this.#discardIfIdle(txn);
    }
    call.session.reject(call.id, error);
  }

  #discardIfIdle(txn: Txn): void {
    if (txn.tentative && !txn.waiting) this.#options.transactions.discard(txn);
  }

  /** A transaction's parked calls may see what another of its calls did, or close a cycle through its new locks. */
  #tellOwnCalls(txn: Txn | undefined): void {
    const touched = txn?.touched;
    if (!txn || !touched) return;
    txn.touched = undefined;
    const { calls, deadlockChecks } = this.#options.work;
    for (const row of touched) {
      wakeOwnCalls(txn, row, calls);
      if (row.lock?.queue) deadlockChecks.add(txn);
    }
  }

  #park(call: Call, wait: Wait): void {
    if (wait.reserve.length > 0) this.#reserve(call, wait);
    this.#tellOwnCalls(call.txn);
    park(call, wait);
    call.hasWaited ||= !call.job;
    if (wait.gate) this.#long.add(call);
    if (!call.txn || wait.needs === 'none') return;
    this.inTransactions.add(call);
    this.#noteEvent(wait.holding);
    if (wait.holding) this.#options.work.deadlockChecks.add(call);
  }

  #noteEvent(risky: boolean): void {
    this.events.all++;
    if (risky) this.events.risky++;
  }

  #reserve(call: Call, wait: Wait): void {
    makeReversible(this.#options, call);
    for (const row of wait.reserve) this.#options.locks.acquire(call, row, wait.mode);
    wait.reserve = [];
  }

  #unpark(call: Call): void {
    if (call.txn) this.inTransactions.delete(call);
    if (call.wait?.gate) this.#long.delete(call);
    unpark(call);
  }

  /** Takes a call out of its queues for good, which may let those behind it go. */
  #withdraw(call: Call): void {
    const rows = call.wait?.rows ?? [];
    this.#unpark(call);
    for (const row of rows) this.#options.work.touch(row);
    if (call.kept) this.#passOn(call, false);
  }

  #forget(call: Call): void {
    if (call.gate) this.#long.stop(call);
    if (call.unwatch) call.forgetQuery();
    if (!call.registered) return;
    this.#deadlines.delete(call);
    call.session.calls.delete(call.id);
    const waitingChanges = this.#waitingChanges.get(call.caller);
    waitingChanges?.delete(call);
    if (waitingChanges?.size === 0) this.#waitingChanges.delete(call.caller);
    if (call.followers) for (const follower of call.followers) this.#options.work.calls.push(follower);
  }

  #timeUp(call: Call): void {
    if (call.offer) {
      this.#forget(call);
      this.#options.work.touch(call.table.findOrAdd(call.offer.key), call.offer.previous);
    } else if (!call.wait!.gate || call.wait!.gate.isOpen) {
      call.final = true;
      this.retry(call);
    } else if (call.bounded) {
      this.cancel(call, workTimeout(call));
    } else {
      // Its own work doesn't use up its time for locks. After any other wait for long work, it gets one last run.
      call.final ||= !call.job || call.repeats || waitsForMatch(call) || call.peeks;
      this.#deadlines.set(call, call.final ? Infinity : this.#options.runtime.now() + call.timeoutMs);
    }
  }

  #abortOutdated(): void {
    const { work, transactions } = this.#options;
    for (const txn of work.outdated.splice(0)) if (txn.state === 'active') transactions.abort(txn, OUTDATED);
  }

  /**
   * This runs only when all else has moved, since until then a call may be parked on something that it no longer needs.
   */
  #breakLocalDeadlock(): void {
    const wait = this.#deadlocks.next();
    if (wait) this.#giveWay(wait.call, wait.kind);
  }
}

// eslint-disable-next-line require-yield -- It is the rest of an operation that has finished already.
function* giving(result: unknown): Steps<unknown> {
  return result;
}
