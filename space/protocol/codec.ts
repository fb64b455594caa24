/**
 * Arrays of values to bytes and back, without loss. An encoder and its decoder share a stream: the
 * field names of an object's shape are sent once, so every frame must be decoded, in order.
 */
import type * as Msgpackr from 'msgpackr';
// These entry points leave out the native addon. Its strings are slices of whole frames, which stored entries would
// keep alive.
import * as packing from 'msgpackr/pack';
import * as unpacking from 'msgpackr/unpack';

// Their own declarations don't resolve as ES modules.
const { Packr } = packing as unknown as typeof Msgpackr;
const { Unpackr } = unpacking as unknown as typeof Msgpackr;

const BOM = '\ufeff';
const ESCAPE = '\0';

const newPackr = (sequential: boolean): Msgpackr.Packr =>
  new Packr({
    sequential,
    // msgpackr keeps its own bookkeeping under this name, among the field names of the shapes it knows.
    useRecords: ((object: Record<string, unknown>) => object.__keys__ === undefined) as unknown as boolean,
    variableMapSize: true,
    useBigIntExtension: true,
    useToJSON: false,
  });

export class Encoder {
  readonly #streams: boolean;
  #packr: Msgpackr.Packr;

  /** `standalone` frames each carry their own field names, and can be decoded in any order. */
  constructor(frames: 'streamed' | 'standalone' = 'streamed') {
    this.#streams = frames === 'streamed';
    this.#packr = newPackr(this.#streams);
  }

  /**
   * The result is a view into a buffer that all encoders share, which grows to the size of the largest
   * frame. Whatever keeps the result keeps that buffer, so it must keep a `detached` copy instead.
   */
  encode(values: readonly unknown[]): Uint8Array {
    const bytes = this.#packr.pack(values);
    if (!hasByteOrderMark(bytes)) return bytes;
    // Without its native addon msgpackr drops a byte-order mark that starts a string.
    this.restart();
    return this.#packr.pack({ escaped: mapText(values, escapeText) });
  }

  /**
   * Encodes values one after another, as a part of a frame whose heads the caller writes. The caller must also find
   * out whether that frame `needsEscaping`.
   */
  encodeRun(values: readonly unknown[], { escaped = false } = {}): Uint8Array {
    const bytes = this.#packr.pack(escaped ? mapText(values, escapeText) : values);
    const arrayHeadBytes = values.length < 0x10 ? 1 : values.length < 0x10000 ? 3 : 5;
    return bytes.subarray(arrayHeadBytes);
  }

  /** This must follow any frame that was encoded and then not sent. The decoder needs no notice. */
  restart(): void {
    this.#packr = newPackr(this.#streams);
  }
}

/** The same bytes, in a buffer of their own. */
export const detached = (bytes: Uint8Array): Uint8Array => new Uint8Array(bytes);

export class Decoder {
  readonly #unpackr = new Unpackr({
    sequential: true,
    mapsAsObjects: true,
    structuredClone: false,
    copyBuffers: true,
  });

  /** Throws on bytes that are not a frame. The result shares nothing with them. */
  decode(bytes: Uint8Array): unknown[] {
    const frame = this.#unpackr.unpack(
      new Uint8Array(bytes.buffer, bytes.byteOffset, bytes.length),
    ) as unknown;
    if (Array.isArray(frame)) return frame;
    const escaped = (frame as { escaped?: unknown } | null | undefined)?.escaped;
    if (Array.isArray(escaped)) return mapText(escaped, unescape) as unknown[];
    throw new Error('the frame is not an array');
  }
}

function hasByteOrderMark(bytes: Uint8Array): boolean {
  for (let at = bytes.indexOf(0xef); at >= 0; at = bytes.indexOf(0xef, at + 1)) {
    if (bytes[at + 1] === 0xbb && bytes[at + 2] === 0xbf) return true;
  }
  return false;
}

/** Whether any string in the value starts with a byte-order mark. */
export function needsEscaping(value: unknown): boolean {
  if (typeof value === 'string') return value[0] === BOM;
  if (typeof value !== 'object' || value === null || value instanceof Uint8Array) return false;
  if (Array.isArray(value)) return value.some(needsEscaping);
  for (const key in value)
    if (key[0] === BOM || needsEscaping((value as Record<string, unknown>)[key])) return true;
  return false;
}

export const escapeText = (text: string): string =>
  text.startsWith(BOM) || text.startsWith(ESCAPE) ? ESCAPE + text : text;
const unescape = (text: string): string => (text.startsWith(ESCAPE) ? text.slice(1) : text);

function mapText(value: unknown, map: (text: string) => string): unknown {
  if (typeof value === 'string') return map(value);
  if (Array.isArray(value)) return value.map((element) => mapText(element, map));
  if (typeof value !== 'object' || value === null || Object.getPrototypeOf(value) !== Object.prototype)
    return value;
  return Object.fromEntries(Object.entries(value).map(([key, field]) => [map(key), mapText(field, map)]));
}
