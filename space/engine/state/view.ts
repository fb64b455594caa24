/**
 * A view shows the committed entries as they were when it was opened. It costs nothing until a row changes. The value
 * that a commit replaces is then copied into a small store of the view's own, and the row is marked as changed, so that
 * a reader looks there instead.
 */
import type { Deadline } from '../../model/deadlines.js';
import type { SpaceError } from '../../model/errors.js';
import { IntSet } from '../collections/int-set.js';
import { Side, type TableStore } from '../store/store.js';
import type { Holders } from './row-objects.js';
import type { Table } from './table.js';
import type { Txn } from './txn.js';

/** What a view has of one table that has changed. */
export class KeptRows {
  /** The rows of the table that no longer show what the view does. */
  readonly changed = new IntSet();
  /** The old values. Each has its old `seq`, and as its tag, the complement of its row's id in the table. */
  store: TableStore | undefined = undefined;
}

/** Its deadline is its lease. */
export class View implements Deadline {
  dueAt = 0;
  slot = -1;
  /** Why it can't be used any more. */
  expired: SpaceError | undefined = undefined;
  readonly kept = new Map<Table, KeptRows>();
  keptBytes = 0;

  constructor(
    /** Its place in the engine's order of arrival. */
    readonly seq: number,
    /** The wall clock when it was opened. */
    readonly time: number,
    /** The transactions that were prepared here, and had committed at their homes. */
    readonly decided: ReadonlySet<string>,
    /** The one table that it shows, if it doesn't show them all. */
    readonly only: Table | undefined,
  ) {}

  /** Which of its values it shows of a row that hasn't changed. */
  sideOf(holders: Holders | undefined): Side {
    return holders?.change && this.includes(holders.owner!) ? Side.pending : Side.committed;
  }

  /** Whether it shows the changes of a transaction that had yet to be applied when it was opened. */
  includes(txn: Txn): boolean {
    return txn.decidedAfter < this.seq || (txn.preparedAfter < this.seq && this.decided.has(txn.xid));
  }
}
