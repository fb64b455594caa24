/**
 * Runs calls, parks those that must wait, and wakes them. All of it is synchronous: between checking a
 * lock and taking it nothing else happens.
 */
import { ChurnMap, ChurnSet } from '../../model/churn-map.js';
import { Deadlines } from '../../model/deadlines.js';
import { SpaceError, closedError, invariant, transactionAborted } from '../../model/errors.js';
import type { Runtime } from '../../model/runtime.js';
import type { ArgsOf } from '../../protocol/message.js';
import type { BreakDeadlock, WaitKind } from '../../protocol/transaction-messages.js';
import type { LockManager } from '../isolation/lock-manager.js';
import { keepUndoLog, noteSeenBy, undoCall } from '../isolation/undo.js';
import type { Budget } from '../limits/budget.js';
import { type Call, Wait } from '../state/call.js';
import type { Session } from '../state/session.js';
import type { Txn } from '../state/txn.js';
import { UndoLog } from '../state/undo-log.js';
import type { WorkQueue } from '../state/work-queue.js';
import type { Tables } from '../tables/tables.js';
import type { Transactions } from '../transactions/transactions.js';
import { LocalDeadlocks } from './local-deadlocks.js';
import { OUTDATED, deadlock, lockTimeout } from './lock-errors.js';
import { park, unpark, wakeOwnCalls } from './parking.js';
import { blockersOf, waitToRestart } from './wait-graph.js';
import { WaitingChanges, keepsOrder, lineBehind } from './waiting-changes.js';
import { WakeQueue, type Waker } from './wake-queue.js';

/** How long an entry is kept from other waiting takers for a caller that has been told of it. */
const OFFER_MS = 250;

/** How often younger readers may go ahead of a waiting writer. */
const MAX_BARGES = 8;

export interface SchedulerOptions {
  readonly budget: Budget;
  readonly runtime: Runtime;
  readonly work: WorkQueue;
  readonly tables: Tables;
  readonly locks: LockManager;
  readonly transactions: Transactions;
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
  /** Each caller's waiting calls that later ones must not overtake. A caller is in here only while it has any. */
  readonly #waitingChanges = new ChurnMap<Txn | Session, WaitingChanges>();

  constructor(options: SchedulerOptions) {
    this.#options = options;
    this.#wakeQueue = new WakeQueue(options.work, this);
    this.#deadlocks = new LocalDeadlocks(options.runtime, options.work);
    this.#deadlines = new Deadlines(options.runtime, (call) => this.#timeUp(call), { keepAlive: true });
  }

  /** How many calls are parked. */
  get waiters(): number {
    return this.#deadlines.size;
  }

  start(call: Call, timeoutMs: number): void {
    call.final = timeoutMs === 0;
    const wait = this.#run(call);
    if (!wait) return;
    const overLimit = this.#options.budget.noRoomFor('waiters', this.waiters);
    if (overLimit) return this.#fail(call, overLimit);
    call.session.calls.set(call.id, call);
    if (keepsOrder(call)) this.#addWaitingChange(call);
    this.#deadlines.set(call, this.#options.runtime.now() + timeoutMs);
    this.#park(call, wait);
  }

  retry(call: Call): void {
    const before = call.wait;
    if (!before) return;
    this.#unpark(call);
    const wait = this.#run(call);
    if (wait) this.#park(call, wait);
    else if (call.txn && before.rows.some(({ lock }) => lock?.queue)) this.#noteEvent(call.txn.distributed);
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
    const { work, tables } = this.#options;
    for (tables.expireDue(); !work.empty; tables.expireDue()) {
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

  /** Runs the call once. Unless it has to wait, it is answered. */
  #run(call: Call): Wait | undefined {
    this.#options.tables.expireDue();
    let result: unknown;
    try {
      result = this.#waitInLine(call) ?? call.operation(call);
    } catch (error) {
      if (!(error instanceof SpaceError)) throw error;
      noteSeenBy(call, 'refused');
      return void this.#fail(call, error);
    }
    if (!(result instanceof Wait)) return void this.#succeed(call, result);
    return call.final ? void this.#fail(call, lockTimeout(call, result)) : result;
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
    call.session.resolve(call.id, call.kind.result.pack(result));
  }

  #fail(call: Call, error: SpaceError): void {
    const { txn, undo } = call;
    this.#forget(call);
    if (txn?.implicit) {
      this.#options.transactions.finish(txn, error);
    } else if (txn) {
      if (undo) invariant(this.#options.locks.revert(txn, undo), 'a call that fails has changed no entry');
      this.#tellOwnCalls(txn);
      this.#discardIfIdle(txn);
    }
    call.session.reject(call.id, error);
  }

  /** Reverses a call that succeeded here and failed on another partition. */
  undo(txn: Txn, session: Session, callId: number): void {
    if (undoCall(this.#options.locks, txn, session, callId)) return;
    const reason = transactionAborted(
      txn.id,
      'a call that spans partitions could not be undone, because another call had seen or changed its work',
    );
    this.#options.transactions.abort(txn, reason);
    throw reason;
  }

  #discardIfIdle(txn: Txn): void {
    if (txn.tentative && !txn.waiting) this.#options.transactions.discard(txn);
  }

  /** A transaction's parked calls may see what another of its calls did, or close a cycle through its new locks. */
  #tellOwnCalls(txn: Txn): void {
    const { touched } = txn;
    if (!touched) return;
    txn.touched = undefined;
    const { calls, deadlockChecks } = this.#options.work;
    for (const row of touched) {
      wakeOwnCalls(txn, row, calls);
      if (row.lock?.queue) deadlockChecks.add(txn);
    }
  }

  #park(call: Call, wait: Wait): void {
    if (wait.reserve.length > 0) this.#reserve(call, wait);
    park(call, wait);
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
    const { locks, transactions } = this.#options;
    const txn = (call.txn ??= transactions.beginImplicit());
    if (!txn.implicit) txn.noteCall((call.undo ??= new UndoLog()));
    for (const row of wait.reserve) locks.acquire(call, row, wait.mode);
    wait.reserve = [];
    this.#tellOwnCalls(txn);
  }

  #unpark(call: Call): void {
    if (call.txn) this.inTransactions.delete(call);
    unpark(call);
  }

  /** Takes a call out of its queues for good, which may let those behind it go. */
  #withdraw(call: Call): void {
    const rows = call.wait?.rows ?? [];
    this.#unpark(call);
    for (const row of rows) this.#options.work.touch(row);
  }

  #forget(call: Call): void {
    if (call.unwatch) call.forgetQuery();
    if (!call.hasWaited) return;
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
      this.#options.work.touch(call.offer.row, call.offer.previous);
    } else {
      call.final = true;
      this.retry(call);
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
