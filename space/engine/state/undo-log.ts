import { IntList } from '../collections/int-list.js';
import type { Query } from '../store/query.js';
import type { RowId } from '../store/store.js';
import type { Change, PendingChange } from './row.js';
import type { Session } from './session.js';
import type { Table } from './table.js';

/** A pending change that a call has put another in the place of. */
interface Replaced {
  readonly id: RowId;
  readonly before: Change;
  readonly kind: PendingChange;
  /** The row's place in the order, which a new entry loses when its transaction takes it again. */
  readonly seq: number;
}

let lastSerial = 0;

/** What one call did to its transaction's locks on one table, so that it can be reversed. */
export class UndoLog {
  readonly serial = ++lastSerial;
  /** The rows that it locked, and those whose shared locks it made exclusive. */
  readonly locked = new IntList();
  readonly upgraded = new IntList();
  /** The rows that had no change before its own, and the changes that it replaced. */
  readonly changed = new IntList();
  readonly replaced: Replaced[] = [];
  /** How long the list of its transaction's rows was before its first lock. */
  heldBefore = 0;
  /** What its changes have on their locks, unless they replace or renew. */
  readonly plainChange: PendingChange = { replaces: false, renews: false, by: this };

  /** Whether no other call has locked or read anything in the transaction since this log was begun. */
  alone = true;
  /** How many of its changes other calls have replaced. */
  overwritten = 0;
  /** Another call has reached one of its changes by key. */
  seen = false;
  /** How many searches its transaction's `SeenChanges` had noted when the call was answered. */
  searchesBefore = 0;

  constructor(
    readonly session: Session,
    readonly table: Table,
  ) {}

  get changeCount(): number {
    return this.changed.length + this.replaced.length;
  }
}

/** What a transaction's searches have seen of one connection's undoable changes. `isolation/undo.ts` explains it. */
export class SeenChanges {
  /** The latest searches of each table, each numbered by how many searches of any table came before it. */
  readonly searches = new Map<
    Table,
    { readonly latest: { number: number; query: Query }[]; lastForgotten: number }
  >();
  searchCount = 0;
}
