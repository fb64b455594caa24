/**
 * Entries as bytes. A record is:
 *
 *   flags     one byte
 *   length    of all that follows, as a varint
 *   expiry    a float, if the flags say that there is one
 *   layout    its number as a varint, or 0
 *   values    one for each field of the layout, or without a layout, the whole entry as one value
 */
import { fieldOf } from '../../../model/paths.js';
import type { Entry, Id, Value } from '../../../model/values.js';
import type { Meter } from '../../slicing/meter.js';
import { Layouts } from './layouts.js';
import type { Memory } from './memory.js';
import { type Address, NOWHERE, Pages, offsetOf } from './pages.js';
import { ValueReader } from './value-reader.js';
import { ValueWriter } from './value-writer.js';

export const Flag = {
  expires: 1,
  /** It is no longer a value of its row, and is kept only because it says what the row's key is. */
  removed: 2,
  /** It holds a key and nothing else. */
  onlyKey: 4,
  /** Its expiry has been reported. */
  reported: 8,
} as const;

const MAX_HEAD_BYTES = 16;
/** Decoding and encoding take a unit of work for this many bytes, on top of a fixed cost. */
const BYTES_PER_UNIT = 16;
/** Making a view of a page costs about as much as copying this many bytes one by one. */
const COPIED_BY_BYTE = 128;

const writer = new ValueWriter();
const reader = new ValueReader();

export class Records {
  readonly pages: Pages;
  readonly #layouts: Layouts;
  readonly #meter: Meter;
  /** Where the record that was last opened ends. */
  #end = 0;

  constructor(memory: Memory, meter: Meter) {
    this.pages = new Pages(memory);
    this.#layouts = new Layouts(memory);
    this.#meter = meter;
  }

  /** Stores an entry in place of another record, if there is one, and gives its address. */
  write(entry: Entry, expiresAt: number, replaced: Address): Address {
    const layout = this.#layouts.of(entry);
    writer.reset(MAX_HEAD_BYTES);
    if (layout) for (const name in entry) writer.value(entry[name]!);
    else writer.value(entry);
    return this.#store(0, expiresAt, layout?.number ?? 0, replaced);
  }

  writeKey(key: Id): Address {
    writer.reset(MAX_HEAD_BYTES);
    writer.value(key);
    return this.#store(Flag.onlyKey | Flag.removed, Infinity, 0, NOWHERE);
  }

  /** Moves a record into the place of another, which is freed, if it fits there. It gives the record's address. */
  replace(replaced: Address, address: Address): Address {
    const size = this.sizeOf(address);
    if (!this.#reuse(replaced, size)) return address;
    return this.#move(address, replaced, size);
  }

  /** Moves a record out of a page that is being evacuated, and gives its address. */
  evacuate(address: Address): Address {
    if (!this.pages.pageOf(address).evacuating) return address;
    const size = this.sizeOf(address);
    return this.#move(address, this.pages.allocate(size), size);
  }

  free(address: Address): void {
    this.pages.free(this.pages.pageOf(address), offsetOf(address), this.sizeOf(address));
  }

  flagsOf(address: Address): number {
    return this.pages.pageOf(address).bytes[offsetOf(address)]!;
  }

  setFlags(address: Address, flags: number): void {
    this.pages.pageOf(address).bytes[offsetOf(address)] = flags;
  }

  sizeOf(address: Address): number {
    const offset = offsetOf(address);
    reader.moveTo(this.pages.pageOf(address), offset + 1);
    return reader.varint() + reader.at - offset;
  }

  expiryOf(address: Address): number {
    if ((this.flagsOf(address) & Flag.expires) === 0) return Infinity;
    this.sizeOf(address);
    return reader.float();
  }

  /** Gives the entry, or the key if the record holds only that. */
  read(address: Address): Value {
    const layout = this.#layouts.get(this.#open(address));
    const start = reader.at;
    reader.willReadUpTo(this.#end);
    const value = layout ? layout.read(reader) : reader.value();
    this.#meter.left -= 4 + (((reader.at - start) / BYTES_PER_UNIT) | 0);
    return value;
  }

  /** Compares a field with an id where it lies. It gives undefined for a record that has no layout. */
  fieldIs(address: Address, name: string, id: Id): boolean | undefined {
    const layout = this.#layouts.get(this.#open(address));
    if (!layout) return undefined;
    for (let at = 0; layout.names[at] !== name; at++) reader.skip();
    return reader.is(id);
  }

  /** Gives a function that reads these fields of a record into one object, which it uses again each time. */
  fieldReader(fields: readonly string[]): (address: Address) => Entry {
    const wanted = new Set(fields);
    const partial = Object.fromEntries(fields.map((name) => [name, undefined])) as Partial<Entry>;
    /** For each layout, the names of its wanted fields in their places, up to the last of them. */
    const plans: (string | undefined)[][] = [];
    let latest = 0;
    return (address) => {
      const number = this.#open(address);
      const start = reader.at;
      if (number === 0) {
        const entry = reader.value() as Entry;
        for (const name of fields) partial[name] = fieldOf(entry, name);
      } else {
        if (number !== latest) for (const name of fields) partial[name] = undefined;
        const plan = (plans[number] ??= planFor(this.#layouts.get(number)!.names, wanted));
        for (const name of plan) {
          if (name === undefined) reader.skip();
          else partial[name] = reader.value();
        }
      }
      latest = number;
      this.#meter.left -= 1 + (((reader.at - start) / BYTES_PER_UNIT) | 0);
      return partial as Entry;
    };
  }

  /** Puts the reader at the record's first value, and gives the number of its layout. */
  #open(address: Address): number {
    const page = this.pages.pageOf(address);
    const offset = offsetOf(address);
    reader.moveTo(page, offset + 1);
    this.#end = reader.varint() + reader.at;
    if (page.bytes[offset]! & Flag.expires) reader.at += 8;
    return reader.varint();
  }

  /** Puts a head before the values that the writer holds, from back to front, and copies the record into a page. */
  #store(flags: number, expiresAt: number, layout: number, replaced: Address): Address {
    const { bytes, end } = writer;
    let start = prependVarint(bytes, MAX_HEAD_BYTES, layout);
    if (expiresAt !== Infinity) writer.floatAt((start -= 8), expiresAt);
    start = prependVarint(bytes, start, end - start);
    bytes[--start] = flags | (expiresAt === Infinity ? 0 : Flag.expires);
    const size = end - start;
    const address =
      replaced !== NOWHERE && this.#reuse(replaced, size) ? replaced : this.pages.allocate(size);
    this.pages.pageOf(address).bytes.set(writer.writtenFrom(start), offsetOf(address));
    this.#meter.left -= 8 + ((size / BYTES_PER_UNIT) | 0);
    return address;
  }

  /** Keeps the first bytes of a record's place if it has that many, and frees all the rest. */
  #reuse(address: Address, size: number): boolean {
    const page = this.pages.pageOf(address);
    const spare = this.sizeOf(address) - size;
    const kept = spare >= 0 && spare <= size && !page.evacuating ? size : 0;
    if (spare + size > kept) this.pages.free(page, offsetOf(address) + kept, spare + size - kept);
    return kept > 0;
  }

  #move(from: Address, to: Address, size: number): Address {
    const page = this.pages.pageOf(from);
    const start = offsetOf(from);
    copy(page.bytes, start, size, this.pages.pageOf(to).bytes, offsetOf(to));
    this.pages.free(page, start, size);
    this.#meter.left -= 4 + (size >> 8);
    return to;
  }
}

function copy(source: Uint8Array, start: number, size: number, target: Uint8Array, at: number): void {
  if (size > COPIED_BY_BYTE) return target.set(new Uint8Array(source.buffer, start, size), at);
  for (let done = 0; done < size; done++) target[at + done] = source[start + done]!;
}

function planFor(names: readonly string[], wanted: ReadonlySet<string>): (string | undefined)[] {
  const length = 1 + names.findLastIndex((name) => wanted.has(name));
  return names.slice(0, length).map((name) => (wanted.has(name) ? name : undefined));
}

/** Writes a varint that ends at `end`, and gives where it begins. */
function prependVarint(bytes: Uint8Array, end: number, number: number): number {
  let start = end - 1;
  for (let rest = number >>> 7; rest > 0; rest >>>= 7) start--;
  for (let at = start; at < end; at++, number >>>= 7) bytes[at] = (number & 0x7f) | (at < end - 1 ? 0x80 : 0);
  return start;
}
