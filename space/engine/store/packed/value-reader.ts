/** Reads, or passes over, the values that `ValueWriter` has written, where they lie. */
import type { Entry, Id, Value } from '../../../model/values.js';
import { Code, FIXED_TEXT_LENGTHS } from './value-writer.js';

/** Two views of one buffer. The first is quicker to read, and the second can decode text. */
export interface Source {
  readonly bytes: Uint8Array;
  readonly text: Buffer;
}

const float = new DataView(new ArrayBuffer(8));
const SMALL_RECORD_BYTES = 128;
const fromCodes = String.fromCharCode;

export class ValueReader {
  bytes: Uint8Array = new Uint8Array(new ArrayBuffer(0, { maxByteLength: 0 }));
  at = 0;
  #text: Buffer = Buffer.alloc(0);
  /** Where the small record ends that is being read whole, or else 0. Its text is decoded from `#textFrom` to there. */
  #wholeUpTo = 0;
  #wholeText: string | undefined;
  #textFrom = 0;

  moveTo({ bytes, text }: Source, at: number): void {
    this.bytes = bytes;
    this.#text = text;
    this.at = at;
    this.#wholeUpTo = 0;
  }

  /** Each call into Node to decode text is slow, so all the short strings of a small record share one. */
  willReadUpTo(end: number): void {
    this.#wholeUpTo = end - this.at <= SMALL_RECORD_BYTES ? end : 0;
    this.#wholeText = undefined;
  }

  /** Reads a value, and gives whether it is this one. */
  is(id: Id): boolean {
    const { bytes, at } = this;
    if (typeof id !== 'string' || id.length >= FIXED_TEXT_LENGTHS || bytes[at] !== Code.fixedText + id.length)
      return this.value() === id;
    for (let place = 0; place < id.length; place++)
      if (bytes[at + 1 + place] !== id.charCodeAt(place)) return false;
    return true;
  }

  value(): Value {
    const code = this.bytes[this.at++]!;
    if (code < 0x80) return code;
    if (code < Code.fixedText + FIXED_TEXT_LENGTHS) return this.#ascii(code - Code.fixedText);
    switch (code) {
      case Code.null:
        return null;
      case Code.false:
        return false;
      case Code.true:
        return true;
      case Code.int16:
        return this.#int16();
      case Code.int32:
        return this.#int32();
      case Code.float:
        return this.float();
      case Code.text8:
        return this.#decode('utf8', this.bytes[this.at++]!);
      case Code.text32:
        return this.#decode('utf8', this.#int32());
      default:
        return this.#rareValue(code);
    }
  }

  skip(): void {
    for (let left = 1; left > 0; left--) {
      const code = this.bytes[this.at++]!;
      let length = 0;
      if (code < Code.fixedText + FIXED_TEXT_LENGTHS) length = Math.max(0, code - Code.fixedText);
      else if (code <= Code.true) continue;
      else if (code === Code.float) length = 8;
      else if (code === Code.int32) length = 4;
      else if (code === Code.int16) length = 2;
      else if (code === Code.date) length = 9;
      else if (code === Code.text8) length = this.bytes[this.at++]!;
      else if (code >= Code.array16) left += this.#count(code) * (code >= Code.object16 ? 2 : 1);
      else length = this.#int32() + (code === Code.bigint ? 1 : 0);
      this.at += length;
    }
  }

  float(): number {
    float.setInt32(0, this.#int32());
    float.setInt32(4, this.#int32());
    return float.getFloat64(0);
  }

  /** Reads a whole number of seven bits a byte, with the lowest first. */
  varint(): number {
    let number = 0;
    for (let shift = 0; ; shift += 7) {
      const byte = this.bytes[this.at++]!;
      number |= (byte & 0x7f) << shift;
      if (byte < 0x80) return number >>> 0;
    }
  }

  #rareValue(code: number): Value {
    if (code === Code.date) {
      this.at++;
      return new Date(this.float());
    }
    if (code >= Code.object16) {
      const object: Entry = {};
      for (let left = this.#count(code); left > 0; left--) object[this.value() as string] = this.value();
      return object;
    }
    if (code >= Code.array16) {
      const array: Value[] = [];
      for (let left = this.#count(code); left > 0; left--) array.push(this.value());
      return array;
    }
    const length = this.#int32();
    if (code === Code.bytes) return this.bytes.slice(this.at, (this.at += length));
    this.at++;
    const digits = this.#decode('latin1', length);
    return digits.startsWith('-') ? -BigInt(`0x${digits.slice(1)}`) : BigInt(`0x${digits}`);
  }

  #count(code: number): number {
    return code === Code.array16 || code === Code.object16 ? this.#int16() : this.#int32();
  }

  #int16(): number {
    const { bytes, at } = this;
    this.at += 2;
    return ((bytes[at]! << 24) >> 16) | bytes[at + 1]!;
  }

  #int32(): number {
    const { bytes, at } = this;
    this.at += 4;
    return (bytes[at]! << 24) | (bytes[at + 1]! << 16) | (bytes[at + 2]! << 8) | bytes[at + 3]!;
  }

  /** For a few characters, a call into Node costs more than putting them together here. */
  #ascii(length: number): string {
    if (this.#wholeUpTo > 0) {
      this.#wholeText ??= this.#text.toString('latin1', (this.#textFrom = this.at), this.#wholeUpTo);
      return this.#wholeText.slice(this.at - this.#textFrom, (this.at += length) - this.#textFrom);
    }
    if (length > 6) return this.#decode('latin1', length);
    const { bytes } = this;
    const end = this.at + length;
    let text = '';
    let at = this.at;
    for (; at + 1 < end; at += 2) text += fromCodes(bytes[at]!, bytes[at + 1]!);
    this.at = end;
    return at < end ? text + fromCodes(bytes[at]!) : text;
  }

  #decode(encoding: 'latin1' | 'utf8', length: number): string {
    return this.#text.toString(encoding, this.at, (this.at += length));
  }
}
