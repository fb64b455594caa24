/** Takes back what one call has locked or changed. If that is much, its transaction is busy until it is done. */
import { transactionAborted } from '../../model/errors.js';
import type { LockManager } from '../isolation/lock-manager.js';
import { revert } from '../isolation/revert.js';
import { canUndo, undoLogOf } from '../isolation/undo.js';
import type { Slicer, Steps } from '../slicing/slicer.js';
import type { Session } from '../state/session.js';
import type { Txn } from '../state/txn.js';
import type { UndoLog } from '../state/undo-log.js';
import type { WorkQueue } from '../state/work-queue.js';
import type { Transactions } from '../transactions/transactions.js';

interface Parts {
  readonly slicer: Slicer;
  readonly locks: LockManager;
  readonly work: WorkQueue;
  readonly transactions: Transactions;
}

export function revertFailedCall({ slicer, locks, work, transactions }: Parts, txn: Txn, log: UndoLog): void {
  slicer.start(
    transactions.endings.whenIdle(txn, () => revert({ locks, work, meter: slicer.meter }, txn, log)),
  );
}

/** Reverses a call that succeeded here and failed on another partition. If that can't be done, the transaction aborts. */
export function* undoCall(parts: Parts, txn: Txn, session: Session, callId: number): Steps {
  const { transactions } = parts;
  const undone = yield* transactions.endings.whenIdle(txn, () =>
    revertIfUnseen(parts, txn, undoLogOf(txn, session, callId)),
  );
  if (txn.state !== 'active') throw transactions.notOpen(txn.xid);
  if (undone) return;
  const reason = transactionAborted(
    txn.id,
    'a call that spans partitions could not be undone, because another call had seen or changed its work',
  );
  transactions.abort(txn, reason);
  throw reason;
}

function* revertIfUnseen(
  { slicer: { meter }, locks, work }: Parts,
  txn: Txn,
  log: UndoLog | undefined,
): Steps<boolean> {
  if (log && !(yield* canUndo(txn, log, meter))) return false;
  if (log) yield* revert({ locks, work, meter }, txn, log);
  return true;
}
