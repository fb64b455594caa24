import { BLOCK_WORDS, Block } from './blocks.js';
import { type Key, PADDING, ROW, SEQ_HIGH, SEQ_LOW, VALUE } from './keys.js';

/** A node of a tree that isn't a leaf. `lowest[n]` is above all the keys before child `n`, and not above any of its own. */
export class Branch {
  parent: Branch | undefined = undefined;
  /** How many keys there are below it. */
  size = 0;

  constructor(
    readonly children: (Branch | Leaf)[],
    readonly lowest: Key[],
  ) {
    for (const child of children) {
      child.parent = this;
      this.size += child.size;
    }
  }
}

/** A block of keys in order. Each takes `width` words, as many as the longest of them needs. */
export class Leaf extends Block {
  parent: Branch | undefined = undefined;
  size = 0;
  previous: Leaf | undefined = undefined;
  next: Leaf | undefined = undefined;

  constructor(public width: number) {
    super();
  }

  /** The share of its block that it would need with this many keys, of which some have this width. */
  fillWith(size: number, width: number): number {
    return (size * Math.max(width, this.width)) / BLOCK_WORDS;
  }

  /** Compares the key at a place with another, by value alone. */
  compareValue(place: number, key: Key): number {
    const { words, width } = this;
    const start = this.base + place * width;
    for (let at = VALUE; at < width || at < key.length; at++) {
      const own = at < width ? words[start + at]! : PADDING;
      const other = at < key.length ? key[at]! : PADDING;
      if (own !== other) return own < other ? -1 : 1;
    }
    return 0;
  }

  compare(place: number, key: Key): number {
    const { words } = this;
    const start = this.base + place * this.width;
    return (
      this.compareValue(place, key) ||
      words[start + SEQ_HIGH]! - key[SEQ_HIGH]! ||
      words[start + SEQ_LOW]! - key[SEQ_LOW]! ||
      words[start + ROW]! - key[ROW]!
    );
  }

  /** The place of the first key that isn't below this one. Queues work at the two ends, so those are tried first. */
  placeOf(key: Key): number {
    if (this.size === 0 || this.compare(0, key) >= 0) return 0;
    let high = this.size - 1;
    if (this.compare(high, key) < 0) return this.size;
    let low = 1;
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.compare(middle, key) < 0) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  keyAt(place: number, into: Key = []): Key {
    const { words, width } = this;
    const start = this.base + place * width;
    for (let at = 0; at < width; at++) into[at] = words[start + at]!;
    if (into.length > width) into.length = width;
    return into;
  }

  insert(place: number, key: Key): void {
    if (key.length > this.width) this.#widen(key.length);
    const { words, width } = this;
    const start = this.base + place * width;
    if (place < this.size) words.copyWithin(start + width, start, this.base + this.size * width);
    for (let at = 0; at < width; at++) words[start + at] = at < key.length ? key[at]! : PADDING;
    this.size++;
  }

  remove(place: number): void {
    const start = this.base + place * this.width;
    if (place < --this.size)
      this.words.copyWithin(start, start + this.width, this.base + (this.size + 1) * this.width);
  }

  /** Moves the keys of another leaf, from a place on, to the end of this one. */
  takeFrom(other: Leaf, from: number): void {
    if (other.width > this.width) this.#widen(other.width);
    if (this.width > other.width) {
      for (let place = from; place < other.size; place++) this.insert(this.size, other.keyAt(place));
    } else {
      const moved = other.words.subarray(
        other.base + from * other.width,
        other.base + other.size * other.width,
      );
      this.words.set(moved, this.base + this.size * this.width);
      this.size += other.size - from;
    }
    other.size = from;
  }

  #widen(width: number): void {
    const { words, base, width: before } = this;
    for (let place = this.size - 1; place >= 0; place--) {
      words.copyWithin(base + place * width, base + place * before, base + (place + 1) * before);
      words.fill(PADDING, base + place * width + before, base + (place + 1) * width);
    }
    this.width = width;
  }
}
