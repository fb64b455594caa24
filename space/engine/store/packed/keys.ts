/**
 * The keys of a tree. A key is a list of 32-bit words: a row, the two halves of the row's `seq`, and then any number of
 * words for a value. Keys sort by value, then by `seq`, and then by row.
 *
 * A sort key turns values into bytes that sort as `compareValues` does, so that a tree never has to look at an entry.
 */
import { rankOf, sortedFields } from '../../../model/compare.js';
import type { Entry, Value } from '../../../model/values.js';
import type { RowId } from '../store.js';

export type Key = number[];

export const [ROW, SEQ_HIGH, SEQ_LOW, VALUE] = [0, 1, 2, 3];
export const SEQ_SPLIT = 2 ** 30;
/** Words are signed, so that V8 needn't box them. This is the lowest, with which a short value is filled up. */
export const PADDING = -(2 ** 31);

/** As a `seq`, these put a key before or after all the rows that have its value. */
export const BEFORE_ALL = -1;
export const AFTER_ALL = 2 ** 53;

/** A longer sort key is cut here, so that a block holds at least eight. */
const MAX_SORT_BYTES = 496;

export function keyOf(row: RowId, seq: number): Key {
  const high = Math.floor(seq / SEQ_SPLIT) | 0;
  return [row, high, (seq - high * SEQ_SPLIT) | 0];
}

export function hashedKey(row: RowId, seq: number, hash: number): Key {
  const high = Math.floor(seq / SEQ_SPLIT) | 0;
  return [row, high, (seq - high * SEQ_SPLIT) | 0, hash];
}

export function compareKeys(a: Key, b: Key): number {
  for (let at = VALUE; at < a.length || at < b.length; at++) {
    const first = at < a.length ? a[at]! : PADDING;
    const second = at < b.length ? b[at]! : PADDING;
    if (first !== second) return first < second ? -1 : 1;
  }
  return a[SEQ_HIGH]! - b[SEQ_HIGH]! || a[SEQ_LOW]! - b[SEQ_LOW]! || a[ROW]! - b[ROW]!;
}

const float = new DataView(new ArrayBuffer(8));
const END = 0;
/** Nothing that follows a kind, a whole value or a part of a string begins with two of these. */
const ABOVE = 0xff;

/** Builds one sort key at a time. No value's bytes are a prefix of another's. */
export class SortKeyWriter {
  /** Whether the key under way was too long, and has lost its end. */
  cut = false;
  readonly #bytes = new Uint8Array(MAX_SORT_BYTES + 8);
  #length = 0;

  begin(values: readonly Value[]): this {
    this.#length = 0;
    this.cut = false;
    for (const value of values) this.value(value);
    return this;
  }

  /** Adds only what all the values of this one's kind begin with. */
  kind(value: Value): this {
    this.#byte(1 + rankOf(value));
    return this;
  }

  /** Adds what all the strings with this prefix begin with. */
  prefix(text: string): this {
    this.kind(text);
    for (let at = 0; at < text.length && !this.cut; at++) this.#unit(text.charCodeAt(at));
    return this;
  }

  value(value: Value): this {
    if (typeof value === 'string') {
      this.prefix(value).#byte(END);
      return this;
    }
    this.kind(value);
    if (typeof value === 'number') this.#number(value);
    else if (typeof value === 'boolean') this.#byte(Number(value));
    else if (typeof value === 'bigint') this.#bigint(value);
    else if (value instanceof Date) this.#number(value.getTime());
    else if (value !== null) this.#list(value);
    return this;
  }

  /** Gives the key of a row with the value that has been written. */
  key(row: RowId, seq: number): Key {
    const key = keyOf(row, seq);
    const bytes = this.#bytes;
    const length = this.#length;
    bytes[length] = bytes[length + 1] = bytes[length + 2] = 0;
    for (let at = 0; at < length; at += 4)
      key.push(((bytes[at]! ^ 0x80) << 24) | (bytes[at + 1]! << 16) | (bytes[at + 2]! << 8) | bytes[at + 3]!);
    return key;
  }

  /** These give a key before, or after, all the keys that begin with what has been written. */
  before(): Key {
    return this.key(0, BEFORE_ALL);
  }

  after(): Key {
    this.#bytes.fill(ABOVE, this.#length, (this.#length += 2));
    const key = this.key(0, AFTER_ALL);
    this.#length -= 2;
    return key;
  }

  #byte(byte: number): void {
    if (this.#length < MAX_SORT_BYTES) this.#bytes[this.#length++] = byte;
    else this.cut = true;
  }

  /** A code unit or a byte. It never begins with `END` or `ABOVE`. */
  #unit(unit: number): void {
    if (unit < 0x7f) return this.#byte(unit + 1);
    this.#byte(0x80 | (unit >> 14));
    this.#byte((unit >> 7) & 0x7f);
    this.#byte(unit & 0x7f);
  }

  /** A float's bits sort as it does once the sign bit is flipped, and for a negative one, all the others too. */
  #number(value: number): void {
    float.setFloat64(0, value + 0);
    const flip = value < 0 ? 0xff : 0;
    for (let at = 0; at < 8; at++)
      this.#byte(Number.isNaN(value) ? 0 : float.getUint8(at) ^ (at === 0 ? flip | 0x80 : flip));
  }

  #bigint(value: bigint): void {
    const digits = (value < 0n ? -value : value).toString(16);
    const flip = value < 0n ? 0xff : 0;
    this.#number(value < 0n ? -digits.length : digits.length);
    for (let at = 0; at < digits.length && !this.cut; at++) this.#byte(digits.charCodeAt(at) ^ flip);
  }

  #list(value: Uint8Array | Value[] | Entry): void {
    const elements = value instanceof Uint8Array || Array.isArray(value) ? value : sortedFields(value);
    for (let at = 0; at < elements.length && !this.cut; at++) {
      if (elements instanceof Uint8Array) this.#unit(elements[at]!);
      else this.value(elements[at]!);
    }
    this.#byte(END);
  }
}
