/** Strict two-phase locking, per entry: who gets a lock and its pending change, and how both are given back. */
import { invariant } from '../../model/errors.js';
import type { Entry } from '../../model/values.js';
import { Lock, type LockMode, implies } from '../locks/lock.js';
import type { Call } from '../state/call.js';
import { type Change, REMOVAL, type Row, type RowLock } from '../state/row.js';
import type { Txn } from '../state/txn.js';
import type { UndoLog } from '../state/undo-log.js';
import type { WorkQueue } from '../state/work-queue.js';
import type { Tables } from '../tables/tables.js';
import { noteReplaced } from './predicates.js';

export class LockManager {
  readonly #tables: Tables;
  readonly #work: WorkQueue;

  constructor(tables: Tables, work: WorkQueue) {
    this.#tables = tables;
    this.#work = work;
  }

  /** Locks a row for the call's transaction, if it has one. The caller has made sure that the lock doesn't block it. */
  acquire(call: Call, row: Row, mode: LockMode): void {
    const { txn } = call;
    if (!txn) return;
    const lock = (row.lock ??= new Lock<Txn, Call, Change>());
    const had = lock.modeOf(txn);
    if (had && implies(had, mode)) return;
    call.undo?.steps.push({ row, mode: had, before: undefined, after: undefined, seq: row.seq });
    this.grant(txn, row, mode);
  }

  /** Takes a shared lock that stays even though its call fails. */
  grantToKeep(txn: Txn, row: Row): void {
    txn.noteCall(undefined);
    if (!row.lock?.modeOf(txn)) this.grant(txn, row, 'shared');
  }

  grant(txn: Txn, row: Row, mode: LockMode): void {
    const lock = (row.lock ??= new Lock<Txn, Call, Change>());
    if (lock.modeOf(txn) === undefined) txn.rows.push(row);
    lock.setMode(txn, mode);
    if (txn.waiting) (txn.touched ??= []).push(row);
    invariant(!lock.owner || (lock.owner === txn && !lock.readers), 'a lock has one owner, or readers');
  }

  /** Changes a row. In a transaction the change is pending, and outside one it is committed at once. */
  put(call: Call, row: Row, change: Change): void {
    const { txn } = call;
    if (!txn || txn.singleCall) this.restartOutdated(txn, row, change.value);
    if (!txn) return this.#tables.apply(row, change, 'take');
    this.acquire(call, row, 'exclusive');
    // An undo recognises its changes by their identity, so it needs a removal of its own rather than the shared one.
    if (call.undoable && change === REMOVAL) change = { ...REMOVAL };
    call.undo?.steps.push({ row, mode: 'exclusive', before: row.lock!.change, after: change, seq: row.seq });
    noteReplaced(call, row);
    row.table.set(row, row.value, change);
    if (txn.waiting) (txn.touched ??= []).push(row);
    if (row.table.waitingReaders.size > 0) this.#work.touch(row);
  }

  /**
   * A value is about to be committed, or has been prepared. Each `change` or `clear` across partitions that would have
   * matched it must start again.
   */
  restartOutdated(by: Txn | undefined, { table }: Row, value: Entry | undefined): void {
    if (table.phantomChecks.size === 0 || !value) return;
    for (const { txn, covers } of table.phantomChecks.list(value))
      if (txn !== by && covers(value)) this.#work.outdated.push(txn);
  }

  /**
   * Reverses a call, or gives false because a later call has changed the same entries. The call's locks stay if other
   * calls have run meanwhile, since those may rely on them, and in a serializable transaction, which relies on what
   * the failure told it.
   */
  revert(txn: Txn, log: UndoLog): boolean {
    const { steps } = log;
    const alone = log.alone && !txn.serializable;
    const latest = new Map(steps.filter((step) => step.after).map((step) => [step.row, step.after]));
    for (const [row, change] of latest) if (row.lock!.change !== change) return false;
    for (const { row, mode, before, after, seq } of steps.reverse()) {
      if (after) row.table.set(row, row.value, before, seq);
      else if (alone) row.lock!.setMode(txn, mode);
      this.#work.touch(row);
    }
    steps.length = 0;
    if (alone) this.#releaseWhere(txn, (lock) => lock.modeOf(txn) === undefined);
    return true;
  }

  /** Gives back the locks on the rows that the transaction has not changed. */
  releaseUnchanged(txn: Txn): void {
    if (txn.rows.some(({ lock }) => lock!.change)) {
      for (const { lock } of txn.rows)
        if (!lock!.change) for (const call of lock!.queue ?? []) (txn.letThrough ??= new Set()).add(call);
    }
    this.#releaseWhere(txn, (lock) => !lock.change);
  }

  /** Gives back every lock, after applying or dropping the pending changes. */
  releaseAll(txn: Txn, outcome: 'committed' | 'aborted'): void {
    for (const row of txn.rows) {
      const { change } = row.lock!;
      if (change && outcome === 'committed') {
        this.restartOutdated(txn, row, change.value);
        this.#tables.apply(row, change, 'take');
      } else if (change) {
        row.table.set(row, row.value, undefined);
      }
      this.#release(txn, row);
    }
    txn.rows = [];
  }

  #releaseWhere(txn: Txn, test: (lock: RowLock) => boolean): void {
    txn.rows = txn.rows.filter((row) => !test(row.lock!) || (this.#release(txn, row), false));
  }

  #release(txn: Txn, row: Row): void {
    row.lock!.setMode(txn, undefined);
    this.#tables.released(row);
  }
}
