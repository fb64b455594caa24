/**
 * An iteration passes over a table in order of age. An entry that a transaction takes and writes again goes to
 * the back of that order without ever being absent, and an iteration would miss it. So while any is under way,
 * such an entry keeps its former place for them all.
 */
import { SeqSet } from '../collections/seq-set.js';
import type { RowId } from '../store/store.js';
import type { Row } from './row.js';

export interface FormerPlace {
  readonly seq: number;
  readonly id: RowId;
}

export class Iterations {
  /** The rows that have moved, in the order of their former places. */
  moved = new SeqSet<FormerPlace>();
  readonly #places = new Map<RowId, FormerPlace>();
  /** How many each connection has under way. One that its caller has abandoned counts until the connection ends. */
  readonly #open = new Map<object, number>();

  /** Gives a row's former place if it has moved, and otherwise its `seq`. */
  placeOf(id: RowId, seq: number): number {
    return this.#places.size === 0 ? seq : (this.#places.get(id)?.seq ?? seq);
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
  moving({ id, seq }: Row): void {
    if (this.#open.size === 0 || this.#places.has(id)) return;
    const place = { seq, id };
    this.#places.set(id, place);
    this.moved.add(place);
  }

  /** The row's entry has gone. */
  removed({ id }: Row): void {
    const place = this.#places.size > 0 && this.#places.get(id);
    if (!place) return;
    this.#places.delete(id);
    this.moved.delete(place);
  }
}
