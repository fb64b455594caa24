import { IntList } from '../collections/int-list.js';
import { NO_ROW, type RowId } from '../store/store.js';
import type { Table } from './table.js';

/** The rows that a transaction has locked, in order, at four bytes each. It may list rows that it no longer holds. */
export class HeldRows {
  readonly tables: Table[] = [];
  /** Row ids, and where the table changes, the complement of its place in `tables`. */
  readonly #list = new IntList();
  #table: Table | undefined;

  /** A mark for `truncate`. It is also about the number of rows. */
  get length(): number {
    return this.#list.length;
  }

  /** Gives whether this is the first row of its table. */
  add(table: Table, id: RowId): boolean {
    const known = this.tables.length;
    if (table !== this.#table) {
      const place = this.tables.indexOf((this.#table = table));
      this.#list.push(~(place < 0 ? this.tables.push(table) - 1 : place));
    }
    this.#list.push(id);
    return this.tables.length > known;
  }

  truncate(length: number): void {
    this.#list.truncate(length);
    this.#table = undefined;
  }

  cursor(): HeldCursor {
    return new HeldCursor(this.#list, this.tables);
  }
}

export class HeldCursor {
  table!: Table;
  id = NO_ROW;
  readonly #list: IntList;
  readonly #tables: readonly Table[];
  #place = 0;

  constructor(list: IntList, tables: readonly Table[]) {
    this.#list = list;
    this.#tables = tables;
  }

  /** Moves to the next row, and gives false if there is none. */
  next(): boolean {
    while (this.#place < this.#list.length) {
      this.id = this.#list.at(this.#place++);
      if (this.id >= 0) return true;
      this.table = this.#tables[~this.id]!;
    }
    return false;
  }
}
