/**
 * An iteration passes over a table in order of age. An entry that a transaction takes and writes again goes to
 * the back of that order without ever being absent, and an iteration would miss it. So while any is under way,
 * such an entry keeps its former place for them all.
 */
import type { Row } from './row.js';
import { SeqSet } from '../collections/seq-set.js';

export interface FormerPlace {
  readonly seq: number;
  readonly row: Row;
}

export class Iterations {
  /** The rows that have moved, in the order of their former places. */
  moved = new SeqSet<FormerPlace>();
  readonly #places = new Map<Row, FormerPlace>();
  /** How many each connection has under way. One that its caller has abandoned counts until the connection ends. */
  readonly #open = new Map<object, number>();

  hasMoved(row: Row): boolean {
    return this.#places.has(row);
  }

  placeOf(row: Row): number {
    return this.#places.get(row)?.seq ?? row.seq;
  }

  begin(connection: object): void {
    this.#open.set(connection, (this.#open.get(connection) ?? 0) + 1);
  }

  /** Ends one of the connection's iterations, or all of them. */
  end(connection: object, count: 1 | 'all'): void {
    const left = count === 'all' ? 0 : (this.#open.get(connection) ?? 0) - 1;
    if (left > 0) this.#open.set(connection, left);
    else this.#open.delete(connection);
    if (this.#open.size > 0 || this.#places.size === 0) return;
    this.#places.clear();
    this.moved = new SeqSet();
  }

  /** The row is about to go to the back of the order. */
  moving(row: Row): void {
    if (this.#open.size === 0 || this.#places.has(row)) return;
    const place = { seq: row.seq, row };
    this.#places.set(row, place);
    this.moved.add(place);
  }

  /** The row's entry has gone. */
  removed(row: Row): void {
    const place = this.#places.size > 0 && this.#places.get(row);
    if (!place) return;
    this.#places.delete(row);
    this.moved.delete(place);
  }
}
