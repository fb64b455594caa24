/**
 * What the store holds for each row: where its values lie, its place in the order and its tag. Few rows have a pending
 * value or a tag, so those two are in a second cell that a row has only while it needs one.
 */
import { type RowId, Side } from '../store.js';
import type { BlockPool } from './blocks.js';
import { Cells } from './cells.js';
import { SEQ_SPLIT } from './keys.js';
import { type Address, NOWHERE, PAGE_SPAN, offsetOf } from './pages.js';

/** The words of the two kinds of cell. A free cell keeps a link in its first word, so that one is never the page. */
const [OFFSET, PAGE] = [0, 1];
const [EXTRA, SEQ_HIGH, SEQ_LOW] = [2, 3, 4];
const TAG = 2;

export class RowTable {
  readonly #rows: Cells;
  readonly #extras: Cells;

  constructor(pool: BlockPool) {
    this.#rows = new Cells(pool, 5);
    this.#extras = new Cells(pool, 4);
  }

  get size(): number {
    return this.#rows.size;
  }

  /** Gives the next id that a row may have, from 0 on, or `NO_ROW` after the last. */
  after(row: RowId): RowId {
    return this.#rows.after(row);
  }

  add(): RowId {
    return this.#rows.allocate();
  }

  drop(row: RowId): void {
    this.#rows.free(row);
  }

  addressOf(row: RowId, side: Side): Address {
    if (side === Side.committed) return this.#rows.getPair(row, OFFSET, PAGE_SPAN);
    const extra = this.#extraOf(row);
    return extra < 0 ? NOWHERE : this.#extras.getPair(extra, OFFSET, PAGE_SPAN);
  }

  setAddress(row: RowId, side: Side, address: Address): void {
    const cells = side === Side.committed ? this.#rows : this.#extras;
    const cell = side === Side.committed ? row : this.#needExtra(row);
    cells.set(cell, PAGE, (address / PAGE_SPAN) | 0);
    cells.set(cell, OFFSET, offsetOf(address));
    if (side === Side.pending && address === NOWHERE) this.#tidyExtra(row, cell);
  }

  seqOf(row: RowId): number {
    return this.#rows.get(row, SEQ_HIGH) * SEQ_SPLIT + this.#rows.get(row, SEQ_LOW);
  }

  setSeq(row: RowId, seq: number): void {
    const high = Math.floor(seq / SEQ_SPLIT);
    this.#rows.set(row, SEQ_HIGH, high);
    this.#rows.set(row, SEQ_LOW, seq - high * SEQ_SPLIT);
  }

  tagOf(row: RowId): number {
    const extra = this.#extraOf(row);
    return extra < 0 ? 0 : this.#extras.get(extra, TAG);
  }

  setTag(row: RowId, tag: number): void {
    const extra = this.#needExtra(row);
    this.#extras.set(extra, TAG, tag);
    if (tag === 0) this.#tidyExtra(row, extra);
  }

  /** Gives -1 if the row has no second cell. */
  #extraOf(row: RowId): number {
    return this.#rows.get(row, EXTRA) - 1;
  }

  #needExtra(row: RowId): number {
    let extra = this.#extraOf(row);
    if (extra < 0) this.#rows.set(row, EXTRA, (extra = this.#extras.allocate()) + 1);
    return extra;
  }

  #tidyExtra(row: RowId, extra: number): void {
    if (this.#extras.get(extra, TAG) !== 0 || this.#extras.get(extra, PAGE) !== 0) return;
    this.#extras.free(extra);
    this.#rows.set(row, EXTRA, 0);
  }
}
