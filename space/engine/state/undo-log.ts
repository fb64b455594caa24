import type { LockMode } from '../locks/lock.js';
import type { Query } from '../store/query.js';
import type { Change, Row } from './row.js';
import type { Table } from './table.js';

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

/** What a transaction's calls have seen of one connection's undoable changes. `isolation/undo.ts` explains it. */
export class SeenChanges {
  /** The changes that calls have reached by key. */
  readonly marked = new WeakSet<Change>();
  /** The latest searches of each table, each numbered by how many searches of any table came before it. */
  readonly searches = new Map<
    Table,
    { readonly latest: { number: number; query: Query }[]; lastForgotten: number }
  >();
  searchCount = 0;
}
