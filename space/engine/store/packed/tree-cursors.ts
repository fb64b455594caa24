/** Cursors over a range of a tree. Each keeps the last key that it gave, from which it goes on after any change. */
import { NO_ROW, type RowCursor, type RowId } from '../store.js';
import { AFTER_ALL, BEFORE_ALL, type Key, ROW, SEQ_HIGH, keyOf } from './keys.js';
import type { Leaf } from './leaf.js';
import type { Tree } from './tree.js';

/** The keys between two that no row has. */
export interface Range {
  readonly low: Key;
  readonly high: Key;
}

const [LOWEST_SEQ, HIGHEST_SEQ] = [BEFORE_ALL, AFTER_ALL].map((seq) => keyOf(0, seq)[SEQ_HIGH]!) as [
  number,
  number,
];

export class AscendingCursor implements RowCursor {
  readonly #tree: Tree;
  readonly #high: Key;
  /** The lowest key that it may give next. */
  readonly #from: Key;
  #leaf: Leaf | undefined;
  #place = 0;
  #version = -1;

  constructor(tree: Tree, { low, high }: Range) {
    this.#tree = tree;
    this.#from = low.slice();
    this.#high = high;
  }

  next(): RowId {
    if (this.#version !== this.#tree.version) {
      this.#version = this.#tree.version;
      this.#leaf = this.#tree.leafFor(this.#from);
      this.#place = this.#leaf?.placeOf(this.#from) ?? 0;
    }
    let leaf = this.#leaf;
    while (leaf && this.#place === leaf.size) {
      leaf = this.#leaf = leaf.next;
      this.#place = 0;
    }
    if (!leaf || leaf.compare(this.#place, this.#high) > 0) return NO_ROW;
    return leaf.keyAt(this.#place++, this.#from)[ROW]!++;
  }

  /** Passes over the other rows with the value of the one that it gave last. */
  skipValue(): void {
    this.#from[SEQ_HIGH] = HIGHEST_SEQ;
    this.#version = -1;
  }
}

/** Gives the values from the highest down, but the rows with one value oldest first, as an `orderBy` does. */
export class DescendingCursor implements RowCursor {
  readonly #tree: Tree;
  readonly #low: Key;
  /** The lowest key that it may give next with the present value. */
  readonly #from: Key;
  #leaf: Leaf | undefined;
  #place = 0;
  #version = -1;
  #begun = false;

  constructor(tree: Tree, { low, high }: Range) {
    this.#tree = tree;
    this.#low = low;
    this.#from = high.slice();
  }

  next(): RowId {
    if (this.#version !== this.#tree.version) this.#seek();
    if (this.#leaf?.next && this.#place === this.#leaf.size) [this.#leaf, this.#place] = [this.#leaf.next, 0];
    const goesOn = this.#begun && this.#hasValueAt(this.#place);
    if (!goesOn && !this.#stepDown()) return NO_ROW;
    this.#begun = true;
    return this.#leaf!.keyAt(this.#place++, this.#from)[ROW]!++;
  }

  /** Moves to the first row of the next lower value, if that is in the range. */
  #stepDown(): boolean {
    if (this.#begun) this.#rewind();
    let leaf = this.#leaf;
    let place = this.#place - 1;
    while (leaf && place < 0) place = ((leaf = leaf.previous)?.size ?? 0) - 1;
    if (!leaf || leaf.compare(place, this.#low) < 0) {
      this.#from[SEQ_HIGH] = this.#begun ? HIGHEST_SEQ : this.#from[SEQ_HIGH]!;
      this.#version = -1;
      return false;
    }
    leaf.keyAt(place, this.#from);
    this.#leaf = leaf;
    this.#place = place;
    this.#rewind();
    if (this.#place === this.#leaf.size) [this.#leaf, this.#place] = [this.#leaf.next, 0];
    return true;
  }

  /** Moves back to where the present value begins. That is mostly near, and otherwise it is looked up. */
  #rewind(): void {
    for (let steps = 0; steps < 4 && this.#place > 0; steps++, this.#place--)
      if (!this.#hasValueAt(this.#place - 1)) return;
    this.#from[SEQ_HIGH] = LOWEST_SEQ;
    this.#seek();
  }

  #hasValueAt(place: number): boolean {
    const leaf = this.#leaf;
    return leaf !== undefined && place < leaf.size && leaf.compareValue(place, this.#from) === 0;
  }

  #seek(): void {
    this.#version = this.#tree.version;
    this.#leaf = this.#tree.leafFor(this.#from);
    this.#place = this.#leaf?.placeOf(this.#from) ?? 0;
  }
}

/** Gives the rows of several cursors, one cursor after another. */
export function chained(count: number, open: (at: number) => RowCursor): RowCursor {
  let at = 0;
  let cursor: RowCursor | undefined;
  return {
    next() {
      for (; at < count; at++, cursor = undefined) {
        const row = (cursor ??= open(at)).next();
        if (row !== NO_ROW) return row;
      }
      return NO_ROW;
    },
  };
}
