/** Strict two-phase locking, per entry: who gets a lock and its pending change, and how both are given back. */
import { invariant } from '../../model/errors.js';
import { weightOf } from '../../model/weight.js';
import { Lock, type LockMode, implies } from '../locks/lock.js';
import type { Call } from '../state/call.js';
import type { Change, ChangeKind, PendingChange, Row } from '../state/row.js';
import type { Txn } from '../state/txn.js';
import type { UndoLog } from '../state/undo-log.js';
import type { WorkQueue } from '../state/work-queue.js';
import { Side } from '../store/store.js';
import type { Tables } from '../tables/tables.js';
import { noteReplaced } from './predicates.js';

const PLAIN_CHANGE: PendingChange = { replaces: false, renews: false, by: undefined };

/** The locks of a large transaction are packed quickest if their changes are one and the same object. */
export function pendingChange({ replaces, renews }: ChangeKind, by: UndoLog | undefined): PendingChange {
  return replaces || renews ? { replaces, renews, by } : (by?.plainChange ?? PLAIN_CHANGE);
}

export class LockManager {
  readonly #tables: Tables;
  readonly #work: WorkQueue;

  constructor(tables: Tables, work: WorkQueue) {
    this.#tables = tables;
    this.#work = work;
  }

  /** Locks a row for the call's transaction, if it has one. The caller has made sure that the lock doesn't block it. */
  acquire(call: Call, row: Row, mode: LockMode): void {
    const { txn, undo } = call;
    if (!txn) return;
    const had = row.lock?.modeOf(txn);
    if (had && implies(had, mode)) return;
    if (undo && !had && undo.locked.length === 0) undo.heldBefore = txn.rows.length;
    undo?.[had ? 'upgraded' : 'locked'].push(row.id);
    this.grant(txn, row, mode);
  }

  /** Takes a shared lock that stays even though its call fails. */
  grantToKeep(txn: Txn, row: Row): void {
    txn.noteCall(undefined);
    if (!row.lock?.modeOf(txn)) this.grant(txn, row, 'shared');
  }

  grant(txn: Txn, row: Row, mode: LockMode): void {
    row.table.willChange(row);
    const lock = (row.lock ??= new Lock());
    if (lock.modeOf(txn) === undefined) txn.addRow(row);
    lock.setMode(txn, mode);
    if (txn.waiting) (txn.touched ??= []).push(row);
    invariant(!lock.owner || (lock.owner === txn && !lock.readers), 'a lock has one owner, or readers');
  }

  /** Changes a row. In a transaction the change is pending, and outside one it is committed at once. */
  put(call: Call, row: Row, change: Change): void {
    const { txn, undo } = call;
    const { table, id } = row;
    if (change.value && (!txn || txn.singleCall)) this.restartOutdated(txn, row, change);
    if (!txn) return this.#tables.apply(row, change, 'take');
    this.acquire(call, row, 'exclusive');
    const former = row.lock!.change;
    if (former?.by && former.by !== undo) former.by.overwritten++;
    if (former) undo?.replaced.push({ id, before: row.change!, kind: former, seq: row.seq });
    else undo?.changed.push(id);
    if (former) noteReplaced(call, row);
    else if (!change.value)
      txn.takenBytes += row.knownValue ? weightOf(row.knownValue) : table.rows.bytesOf(id, Side.committed);
    this.stage(txn, row, change, pendingChange(change, undo));
    if (txn.waiting) (txn.touched ??= []).push(row);
    if (table.waitingReaders.size > 0) this.#work.touch(row);
    else table.didChange(row, undefined);
  }

  /** Sets the change of a row that the transaction owns. */
  stage(txn: Txn, row: Row, change: Change, kind: PendingChange, seq?: number): void {
    if (!row.lock!.change) txn.changedRows++;
    row.table.stage(row, change, kind, seq);
  }

  /**
   * A value is about to be committed, or has been prepared. Each `change` or `clear` across partitions that would have
   * matched it must start again.
   */
  restartOutdated(by: Txn | undefined, row: Row, change?: Change): void {
    const { phantomChecks } = row.table;
    const value = phantomChecks.size > 0 && (change ? change.value : row.pending);
    if (!value) return;
    for (const { txn, covers } of phantomChecks.list(value))
      if (txn !== by && covers(value)) this.#work.outdated.push(txn);
  }

  /** Drops a row's pending change, and leaves its lock. */
  unstage(txn: Txn, row: Row): void {
    txn.changedRows--;
    row.table.unstage(row);
  }

  /** Gives back a lock if the transaction has not changed the row. */
  releaseIfUnchanged(txn: Txn, row: Row): void {
    const { change, queue } = row.lock!;
    if (change) return;
    if (queue && txn.hasChanges) for (const call of queue) (txn.letThrough ??= new Set()).add(call);
    this.release(txn, row);
  }

  /** Gives back a lock. A pending change is applied if the transaction has committed, and otherwise dropped. */
  release(txn: Txn, row: Row): void {
    if (row.lock!.change && txn.state === 'committed') {
      txn.changedRows--;
      this.restartOutdated(txn, row);
      this.#tables.applyPending(row, txn);
    }
    this.revoke(txn, row);
  }

  /** Takes a lock away, and drops any change. */
  revoke(txn: Txn, row: Row): void {
    if (row.lock!.change) this.unstage(txn, row);
    row.lock!.setMode(txn, undefined);
    txn.lockCount--;
    this.#tables.released(row);
  }
}
