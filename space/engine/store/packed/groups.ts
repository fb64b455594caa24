import type { Id } from '../../../model/values.js';
import { type Groups, NO_ROW, type RowCursor, type RowId } from '../store.js';
import { type FieldIndex, sortKeys } from './field-index.js';
import { AscendingCursor } from './tree-cursors.js';

/** The rows of each FIFO group, and those of them that are being taken, as two indexes on the group's field. */
export class GroupIndexes implements Groups {
  readonly #all: FieldIndex;
  readonly #taken: FieldIndex;

  /** The first must be ordered, since hashes could make two groups seem one. */
  constructor(all: FieldIndex, taken: FieldIndex) {
    this.#all = all;
    this.#taken = taken;
  }

  rowsOf(group: Id, after: number): RowCursor {
    return new AscendingCursor(this.#all.tree, this.#all.rangeOf([group], after));
  }

  oneOfEach(): RowCursor {
    const cursor = new AscendingCursor(this.#all.tree, {
      low: sortKeys.begin([]).before(),
      high: sortKeys.after(),
    });
    return {
      next: () => {
        const row = cursor.next();
        if (row !== NO_ROW && !this.#all.hasCutKeys) cursor.skipValue();
        return row;
      },
    };
  }

  setTaken(row: RowId, group: Id, state: 'taken' | 'free'): void {
    // A row may move in the order while it is being taken, so it is filed without its `seq`.
    const key = this.#taken.keyOf(row, 0, [group]);
    if (state === 'taken') this.#taken.tree.add(key);
    else this.#taken.tree.delete(key);
  }

  takenIn(group: Id): RowCursor {
    return new AscendingCursor(this.#taken.tree, this.#taken.rangeOf([group]));
  }
}
