/**
 * Encodes a large frame in steps. Joined, its fragments are one frame like any other, so a client needs to know nothing
 * of this.
 *
 * MessagePack puts the length of an array, a map or a string in front of the content. So a value that is too heavy for
 * one step is written as a head that is made here, followed by its content in parts:
 *
 *   [ 7, [ entry, entry, …, { id: 1, text: "…" } ] ]
 *   array(2) │ 7 │ array(n) │ entry, entry │ … │ map(2) │ "id", 1, "text" │ string(n) │ slice │ slice
 *
 * The frame's first byte has to say whether any string in it is escaped. So all parts are found and looked through
 * before the first is encoded.
 */
import { type Value, isEntry } from '../model/values.js';
import { type Encoder, escapeText, needsEscaping } from '../protocol/codec.js';
import { STEP_WEIGHT, runsOf, slicesOf } from './pace.js';

/** A client in Node drops a message of more than 16,384 fragments, and couldn't hold more than 4 GiB in any case. */
const MAX_FRAGMENTS = 16_000;

const HEADS = { bytes: 0xc6, string: 0xdb, array: 0xdd, map: 0xdf };

interface Part {
  readonly weight: number;
  encode(): Uint8Array;
}

/** Each step gives a fragment, or nothing while the parts are still being found. The result is the last fragment. */
export type Steps = Generator<Uint8Array | undefined, Uint8Array, void>;

/** From the first fragment to the last, the encoder must be used for nothing else. */
export function encodeInSteps(encoder: Encoder, values: readonly unknown[], stepWeight = STEP_WEIGHT): Steps {
  return new LargeFrame(encoder, stepWeight).encode(values);
}

class LargeFrame {
  readonly #encoder: Encoder;
  readonly #stepWeight: number;
  readonly #parts: Part[] = [];
  #weight = 0;
  #escaped = false;

  constructor(encoder: Encoder, stepWeight: number) {
    this.#encoder = encoder;
    this.#stepWeight = stepWeight;
  }

  *encode(values: readonly unknown[]): Steps {
    yield* this.#addList(values, head('array', values.length));
    let encoded = this.#escaped ? [head('map', 1), this.#encoder.encodeRun(['escaped'])] : [];
    let weight = 0;
    for (const part of this.#parts) {
      if (weight >= this.#stepWeight) {
        yield Buffer.concat(encoded);
        [encoded, weight] = [[], 0];
      }
      encoded.push(part.encode());
      weight += part.weight;
    }
    return Buffer.concat(encoded);
  }

  #add(weight: number, encode: () => Uint8Array): void {
    if ((this.#weight += weight) > MAX_FRAGMENTS * STEP_WEIGHT)
      throw new RangeError('no client could hold it');
    this.#parts.push({ weight, encode });
  }

  *#addList(values: readonly unknown[], listHead: Uint8Array): Generator<undefined, void> {
    this.#add(0, () => listHead);
    for (const { from, to, weight } of runsOf(values, this.#stepWeight)) {
      if (weight > this.#stepWeight) yield* this.#addHeavy(values[from], weight);
      else yield this.#addRun(values.slice(from, to), weight);
    }
  }

  #addRun(run: readonly unknown[], weight: number): undefined {
    this.#escaped ||= needsEscaping(run);
    this.#add(weight, () => this.#encoder.encodeRun(run, { escaped: this.#escaped }));
  }

  *#addHeavy(value: unknown, weight: number): Generator<undefined, void> {
    if (value instanceof Uint8Array) return this.#addBytes(value);
    // Finding out that it is heavy may have been a step's work.
    yield;
    if (typeof value === 'string') return yield* this.#addText(value);
    if (Array.isArray(value)) return yield* this.#addList(value, head('array', value.length));
    // A bigint can't be taken apart.
    if (!isEntry(value as Value)) return this.#addRun([value], weight);
    const fields = value as Record<string, unknown>;
    const flat: unknown[] = [];
    for (const key in fields) flat.push(key, fields[key]);
    yield* this.#addList(flat, head('map', flat.length / 2));
  }

  #addBytes(bytes: Uint8Array): void {
    this.#add(0, () => head('bytes', bytes.length));
    for (let at = 0; at < bytes.length; at += this.#stepWeight) {
      const slice = bytes.subarray(at, at + this.#stepWeight);
      this.#add(slice.length, () => slice);
    }
  }

  *#addText(text: string): Generator<undefined, void> {
    this.#escaped ||= needsEscaping(text);
    const prefix = Buffer.from(escapeText(text.charAt(0)).slice(0, -1));
    let length = 0;
    this.#add(0, () =>
      this.#escaped
        ? Buffer.concat([head('string', prefix.length + length), prefix])
        : head('string', length),
    );
    for (const slice of slicesOf(text, this.#stepWeight)) {
      length += Buffer.byteLength(slice);
      this.#add(slice.length, () => Buffer.from(slice));
      yield;
    }
  }
}

function head(kind: keyof typeof HEADS, length: number): Uint8Array {
  const bytes = Buffer.alloc(5, HEADS[kind]);
  bytes.writeUInt32BE(length, 1);
  return bytes;
}
