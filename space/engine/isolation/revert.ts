import type { IntList } from '../collections/int-list.js';
import type { Meter } from '../slicing/meter.js';
import type { Steps } from '../slicing/slicer.js';
import type { Row } from '../state/row.js';
import type { Txn } from '../state/txn.js';
import type { UndoLog } from '../state/undo-log.js';
import type { WorkQueue } from '../state/work-queue.js';
import type { LockManager } from './lock-manager.js';

export interface Reverter {
  readonly locks: LockManager;
  readonly work: WorkQueue;
  readonly meter: Meter;
}

/**
 * Reverses a call, none of whose changes a later call may have replaced. The call's locks stay if other calls have run
 * meanwhile, since those may rely on them, and in a serializable transaction, which relies on what the failure told it.
 * No other call of the transaction may run between the slices.
 */
export function* revert({ locks, work, meter }: Reverter, txn: Txn, log: UndoLog): Steps {
  const { table, replaced, changed, upgraded, locked } = log;
  function* eachRow(ids: IntList, undo: (row: Row) => void): Steps {
    for (let at = 0; at < ids.length && !txn.ended; at++) {
      const row = table.row(ids.at(at));
      undo(row);
      work.touch(row);
      if (meter.spent) yield;
    }
    ids.truncate(0);
  }

  table.undoing.add(txn);
  try {
    for (let step = replaced.pop(); step && !txn.ended; step = replaced.pop()) {
      const { id, before, kind, seq } = step;
      const row = table.row(id);
      if (kind.by && kind.by !== log) kind.by.overwritten--;
      locks.stage(txn, row, before, kind, seq);
      work.touch(row);
      if (meter.spent) yield;
    }
  } finally {
    table.undoing.delete(txn);
  }
  yield* eachRow(changed, (row) => locks.unstage(txn, row));
  if (!log.alone || txn.serializable) return;
  // Its rows are the last that the transaction has listed, after at most one mark for their table.
  const atEnd = locked.length > 0 && txn.rows.length <= log.heldBefore + locked.length + 1;
  yield* eachRow(upgraded, ({ lock }) => lock!.setMode(txn, 'shared'));
  yield* eachRow(locked, (row) => locks.revoke(txn, row));
  if (atEnd && !txn.ended) txn.rows.truncate(log.heldBefore);
}
