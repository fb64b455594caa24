import type { Change, Row } from '../store/row.js';
import type { LockMode } from './lock.js';

interface UndoStep {
  readonly row: Row;
  readonly mode: LockMode | undefined;
  readonly before: Change | undefined;
  readonly after: Change | undefined;
  /** The row's place in the order, which a new entry loses when its transaction takes it again. */
  readonly seq: number;
}

/** What one call did to its transaction's locks, so that it can be reversed. */
export class UndoLog {
  readonly steps: UndoStep[] = [];
  /** Whether no other call has locked or read anything in the transaction since this log was begun. */
  alone = true;
  /** How many searches its transaction's `SeenChanges` had noted when the call was answered. */
  searchesBefore = 0;
}
