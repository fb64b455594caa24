/** The open transactions of a partition: how they join it, and how they end. */
import { ChurnMap, ChurnSet } from '../../model/churn-map.js';
import { Deadlines } from '../../model/deadlines.js';
import { SpaceError, isOutage, leaseRanOut, show, transactionAborted } from '../../model/errors.js';
import type { Runtime } from '../../model/runtime.js';
import { TxFlag, type TxHeader } from '../../protocol/data-request.js';
import type { Home } from '../../protocol/transaction-messages.js';
import type { LockManager } from '../isolation/lock-manager.js';
import type { Budget } from '../limits/budget.js';
import { type KeptFor, RecordKind } from '../records/log-records.js';
import { type Recorder, Urgency } from '../records/recorder.js';
import type { Slicer, Steps } from '../slicing/slicer.js';
import type { Call } from '../state/call.js';
import type { Session } from '../state/session.js';
import { Txn } from '../state/txn.js';
import type { WorkQueue } from '../state/work-queue.js';
import type { Tables } from '../tables/tables.js';
import type { CommitHold } from './commit-hold.js';
import { type Ending, Endings } from './endings.js';
import type { Outcomes } from './outcomes.js';
import { preparedRecord } from './prepared-record.js';
import { outcomeOf, urgencyOfCommit } from './txn-outcome.js';

export interface TransactionsOptions {
  readonly budget: Budget;
  readonly partition: number;
  readonly runtime: Runtime;
  readonly locks: LockManager;
  readonly tables: Tables;
  readonly outcomes: Outcomes;
  readonly work: WorkQueue;
  readonly recorder: Recorder;
  readonly slicer: Slicer;
  readonly hold: CommitHold;
  /** Gives the next number in the engine's order of arrival. */
  nextSeq(): number;
  /** Answers a parked call whose transaction has ended. */
  dismiss(call: Call, error: SpaceError): void;
}

const NONE: readonly never[] = [];
const SUPERSEDED = new SpaceError('TRANSACTION_ENDED', 'The transaction has ended.');

export class Transactions {
  readonly open = new ChurnMap<string, Txn>();
  /** The transactions whose outcome is decided at another partition. */
  readonly subordinates = new ChurnSet<Txn>();
  readonly endings: Endings;
  readonly #claims = new Map<string, Txn>();
  readonly #options: TransactionsOptions;
  readonly #leases: Deadlines<Txn>;
  /** An implicit transaction may be logged, so its id must differ from those of the partition's earlier engines. */
  readonly #incarnation: string;
  #serial = 0;

  constructor(options: TransactionsOptions) {
    this.#options = options;
    this.#incarnation = `${options.partition}:${options.runtime.randomId(8)}`;
    this.endings = new Endings(options);
    const expire = (txn: Txn): void => this.abort(txn, leaseRanOut(txn.id));
    this.#leases = new Deadlines(options.runtime, expire, { keepAlive: false });
  }

  /**
   * Gives the active transaction that a request names. It is begun here only if the request says that it may be new.
   */
  enlist(session: Session, ref: string | TxHeader): Txn {
    if (typeof ref === 'string') return this.#findActive(session, ref, null);
    const { xid, flags, age, leaseMs, chosenId, shareKey } = ref;
    if ((flags & TxFlag.first) === 0 || this.open.has(xid) || this.#options.outcomes.get(xid)) {
      const txn = this.#findActive(session, xid, shareKey);
      if ((flags & TxFlag.tentative) === 0) txn.tentative = false;
      txn.distributed ||= (flags & TxFlag.distributed) !== 0;
      return txn;
    }
    this.#options.budget.checkRoomFor('transactions', this.open.size);
    const txn = new Txn(xid, session.key, age, ++this.#serial);
    txn.flags = flags;
    txn.distributed = (flags & TxFlag.distributed) !== 0;
    txn.tentative = (flags & TxFlag.tentative) !== 0;
    txn.chosenId = chosenId;
    txn.session = session;
    session.txns.add(txn);
    this.open.set(xid, txn);
    this.extend(txn, leaseMs);
    return txn;
  }

  /** Begins a transaction for a single call that has to hold locks. */
  beginImplicit(flags = 0, age = this.#options.runtime.wallNow()): Txn {
    const txn = new Txn(`${this.#incarnation}:${++this.#serial}`, '', age, this.#serial);
    txn.implicit = true;
    txn.flags = flags;
    return txn;
  }

  /** Gives the error that says why a transaction which isn't open here can't be used. */
  notOpen(xid: string): SpaceError {
    const record = this.#options.outcomes.get(xid);
    if (record)
      return record.reason ?? new SpaceError('TRANSACTION_ENDED', `Transaction ${show(xid)} has committed.`);
    const why = `partition ${this.#options.partition} no longer knows it, so it has ended there or the partition has restarted`;
    return transactionAborted(xid, why, { retryable: true });
  }

  claiming(id: string): Txn | undefined {
    return this.#claims.get(id);
  }

  claim(txn: Txn): void {
    txn.claimed = true;
    this.#claims.set(txn.id, txn);
  }

  extend(txn: Txn, leaseMs: number): void {
    if (!txn.home) this.#leases.set(txn, this.#options.runtime.now() + leaseMs);
  }

  /** From now on only `home` can say that it is over: no lease or lost connection ends it here. */
  makeSubordinate(txn: Txn, home: Home): void {
    txn.home = home;
    txn.tentative = false;
    this.#leases.delete(txn);
    this.subordinates.add(txn);
  }

  /** This must directly precede each prepare and commit. The transaction may have been aborted by the time it is done. */
  *getReady(txn: Txn, ending: Ending): Steps {
    // Its owner has asked in time, however long the rest takes.
    if (this.endings.isLarge(txn)) this.#leases.delete(txn);
    yield* this.endings.getReady(txn, ending);
  }

  /**
   * A prepared transaction makes no more calls, so the locks on what it only read are freed. It gives whether it has
   * changes.
   */
  prepare(txn: Txn, home: Home): boolean {
    const { locks, recorder, runtime, nextSeq } = this.#options;
    this.#stopCalls(txn, undefined);
    this.endings.releaseUnchanged(txn);
    if (txn.lockCount === 0) {
      this.discard(txn);
      return false;
    }
    this.#liftPredicates(txn);
    for (const held = txn.rows.cursor(); !this.endings.isLarge(txn) && held.next();) {
      const row = held.table.phantomChecks.size > 0 && held.table.heldBy(txn, held.id);
      if (row) locks.restartOutdated(txn, row);
    }
    this.#markPrepared(txn, home, nextSeq(), runtime.now());
    recorder.sink?.record(preparedRecord(txn), Urgency.strict);
    return true;
  }

  /** Commits a prepared transaction, on its home's word. */
  *finishCommitted(txn: Txn): Steps {
    if (!this.endings.isReady(txn, 'commit')) yield* this.getReady(txn, 'commit');
    if (txn.state === 'prepared') this.finish(txn, undefined);
  }

  /** Waits until the large commits that have been decided so far are applied. */
  *awaitCommits(): Steps {
    for (const { gate } of [...this.endings.applying]) if (gate) yield gate;
  }

  /** These give the transaction that a replay's record is about, which is new if no earlier record was. */
  restoreOpen(xid: string): Txn {
    return this.endings.staged.get(xid) ?? this.open.get(xid) ?? new Txn(xid, '', 0, ++this.#serial);
  }

  restoreStaged(xid: string): Txn {
    const txn = this.restoreOpen(xid);
    txn.staged = true;
    this.endings.staged.set(xid, txn);
    return txn;
  }

  /** A replay has given a prepared transaction its locks again. Its commit may have resolved long ago. */
  restorePrepared(txn: Txn, home: Home): void {
    this.open.set(txn.xid, txn);
    this.#markPrepared(txn, home, 0, 0);
  }

  restoreDecision(xid: string): void {
    const txn = this.restoreStaged(xid);
    if (txn.ended) return;
    txn.state = 'committed';
    txn.decidedAfter = 0;
    this.#unlist(txn);
    this.endings.markReleasing(txn);
  }

  /** A replay ends a prepared or staged transaction. If it committed, its changes are records of their own. */
  restoreEnd(xid: string): void {
    const txn = this.endings.staged.get(xid) ?? this.open.get(xid);
    if (!txn) return;
    txn.attempts = txn.onAbort = undefined;
    if (txn.ended) this.endings.dropRest(txn);
    else this.#end(txn, SUPERSEDED);
  }

  /** The engine has begun to serve. A staged transaction that was neither prepared nor decided has lost its owner. */
  resumeStaged(): void {
    for (const txn of [...this.endings.staged.values()]) {
      if (txn.state === 'committed') this.endings.resume(txn);
      if (txn.state !== 'active') continue;
      txn.attempts = undefined;
      this.#end(txn, SUPERSEDED);
    }
  }

  /** Commits at the home, or in one phase. This is the decision. */
  commit(txn: Txn, partitions: readonly number[], holds: readonly string[]): void {
    const outcome = outcomeOf(
      txn,
      undefined,
      partitions,
      txn.sharing ? [...holds, ...txn.sharing.holds] : holds,
      'owner',
    );
    const urgency = this.#options.recorder.sink && urgencyOfCommit(txn, outcome.partitions, outcome.holds);
    this.#end(txn, undefined);
    this.#options.outcomes.add(outcome, urgency);
  }

  /** Aborts a transaction that isn't prepared, and keeps the reason for its owner, unless that is who asks. */
  abort(txn: Txn, reason: SpaceError, keptFor: KeptFor = 'owner'): void {
    this.#end(txn, reason);
    if (txn.tentative) return;
    // Nothing waits for this record, since a home that has kept its data says "aborted" without one too.
    const outcome = outcomeOf(txn, reason, [...(txn.sharing?.partitions.keys() ?? NONE)], NONE, keptFor);
    this.#options.outcomes.add(outcome, Urgency.lazy);
  }

  /** Ends a transaction whose outcome isn't this partition's to keep. A `reason` aborts it. */
  finish(txn: Txn, reason: SpaceError | undefined): void {
    this.#end(txn, reason);
    if (!txn.implicit) this.#options.outcomes.remember(txn.xid, reason ? 'aborted' : 'committed');
  }

  /** Forgets a transaction that has no changes here. */
  discard(txn: Txn): void {
    this.#end(txn, undefined);
  }

  close(): void {
    this.#leases.clear();
  }

  #findActive(session: Session, xid: string, shareKey: string | null): Txn {
    const txn = this.open.get(xid);
    if (!txn) throw this.notOpen(xid);
    if (txn.session !== session && (txn.shareKey === null || txn.shareKey !== shareKey)) {
      throw new SpaceError('FORBIDDEN', `Transaction ${show(xid)} belongs to another connection.`);
    }
    if (txn.state !== 'active')
      throw new SpaceError('TRANSACTION_ENDED', `Transaction ${show(txn.id)} is committing.`);
    return txn;
  }

  #markPrepared(txn: Txn, home: Home, seq: number, time: number): void {
    this.makeSubordinate(txn, home);
    txn.state = 'prepared';
    txn.preparedAfter = seq;
    txn.preparedAt = time;
    txn.countAs('prepared');
  }

  #end(txn: Txn, reason: SpaceError | undefined): void {
    const { tables, recorder, nextSeq } = this.#options;
    const urgency = txn.state === 'prepared' ? Urgency.strict : Urgency.normal;
    const kind = txn.staged && !reason ? RecordKind.decided : RecordKind.finished;
    if (txn.state === 'prepared' || txn.staged) recorder.sink?.record({ kind, xid: txn.xid }, urgency);
    txn.state = reason ? 'aborted' : 'committed';
    if (!reason && this.endings.isLarge(txn)) txn.decidedAfter = nextSeq();
    this.#stopCalls(txn, reason);
    if (reason) txn.onAbort?.(reason);
    if (reason && txn.attempts) {
      for (const { table, id, backoffMs } of txn.attempts) {
        const row = table.row(id);
        // A deadlock, a close or an outage isn't the entry's fault, so the attempt doesn't count. Only an outage needs
        // a pause.
        if (reason.code === 'DEADLOCK' || reason.code === 'CLOSED') tables.attempts.count(row, -1);
        else if (isOutage(reason)) tables.attempts.excuse(row);
        else tables.attempts.backOff(row, backoffMs);
      }
    }
    this.endings.release(txn);
    this.#liftPredicates(txn);
    if (!txn.implicit) this.#unlist(txn);
  }

  #unlist(txn: Txn): void {
    this.open.delete(txn.xid);
    txn.session?.txns.delete(txn);
    this.#leases.delete(txn);
    if (txn.home) this.subordinates.delete(txn);
    if (txn.claimed) this.#claims.delete(txn.id);
  }

  #stopCalls(txn: Txn, reason: SpaceError | undefined): void {
    if (!txn.waiting) return;
    const error = reason ?? new SpaceError('TRANSACTION_ENDED', `Transaction ${show(txn.id)} has ended.`);
    for (const call of txn.calls!) this.#options.dismiss(call, error);
  }

  #liftPredicates(txn: Txn): void {
    if (txn.predicates.length > 0) for (const lift of txn.predicates.splice(0)) lift();
    for (const call of txn.dependents ?? NONE) {
      const { txns, values } = call.wait!;
      // A write needs all the predicates in its way lifted, so only the last one wakes it.
      if (values && txns.size > 1) {
        txns.delete(txn);
        txn.dependents!.delete(call);
      } else {
        this.#options.work.calls.push(call);
      }
    }
  }
}
