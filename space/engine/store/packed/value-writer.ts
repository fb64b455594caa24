/**
 * Writes values as MessagePack, with extensions of its own for dates and bigints. msgpackr isn't used here, because
 * the store has to pass over fields without decoding them, and can't afford that library's set-up for each entry.
 */
import type { Value } from '../../../model/values.js';

export const Code = {
  fixedText: 0xa0,
  null: 0xc0,
  false: 0xc2,
  true: 0xc3,
  bytes: 0xc6,
  /** Its extension type is followed by hexadecimal digits. */
  bigint: 0xc9,
  float: 0xcb,
  int16: 0xd1,
  int32: 0xd2,
  /** Its extension type is followed by the milliseconds, as a float. */
  date: 0xd7,
  text8: 0xd9,
  text32: 0xdb,
  array16: 0xdc,
  array32: 0xdd,
  object16: 0xde,
  object32: 0xdf,
} as const;

export const FIXED_TEXT_LENGTHS = 32;
const EXTENSION = { date: 1, bigint: 2 };
const MAX_KEPT_PART = 512;
const USUAL_BYTES = 64 * 1024;

export class ValueWriter {
  bytes = Buffer.allocUnsafeSlow(USUAL_BYTES);
  end = 0;
  #view = new DataView(this.bytes.buffer);
  /** Views of short parts of the buffer, by length. Making one costs more than copying the part does. */
  #parts: (Uint8Array | undefined)[] = [];

  /** Starts again, leaving room at the front. A buffer that a large entry has blown up isn't kept. */
  reset(start: number): void {
    this.end = 0;
    if (this.bytes.length > USUAL_BYTES) this.#resize(USUAL_BYTES);
    this.end = start;
  }

  value(value: Value): void {
    if (typeof value === 'string') return this.#text(value);
    this.#reserve(10);
    if (typeof value === 'number') this.#number(value);
    else if (typeof value === 'boolean') this.bytes[this.end++] = value ? Code.true : Code.false;
    else if (value === null) this.bytes[this.end++] = Code.null;
    else if (typeof value === 'bigint') this.#bigint(value);
    else this.#object(value);
  }

  /** Gives what has been written, from `start` on. It is valid until the next write. */
  writtenFrom(start: number): Uint8Array {
    const length = this.end - start;
    if (length > MAX_KEPT_PART) return this.bytes.subarray(start, this.end);
    const part = this.#parts[length];
    if (part?.byteOffset === start) return part;
    return (this.#parts[length] = new Uint8Array(this.bytes.buffer, start, length));
  }

  floatAt(at: number, value: number): void {
    this.#view.setFloat64(at, value);
  }

  #number(value: number): void {
    if ((value & 0x7f) === value) this.bytes[this.end++] = value;
    else if ((value << 16) >> 16 === value) this.#head16(Code.int16, value);
    else if ((value | 0) === value) this.#head32(Code.int32, value);
    else this.#float(Code.float, value);
  }

  #text(text: string): void {
    const { length } = text;
    if (length < FIXED_TEXT_LENGTHS) {
      this.#reserve(1 + length);
      const { bytes, end } = this;
      let units = 0;
      for (let at = 0; at < length; at++) units |= bytes[end + 1 + at] = text.charCodeAt(at);
      bytes[end] = Code.fixedText + length;
      if (units < 0x80) return void (this.end += 1 + length);
    }
    const size = Buffer.byteLength(text);
    this.#reserve(5 + size);
    if (size > 0xff) this.#head32(Code.text32, size);
    else {
      this.bytes[this.end++] = Code.text8;
      this.bytes[this.end++] = size;
    }
    this.end += this.bytes.write(text, this.end);
  }

  #bigint(value: bigint): void {
    const digits = value.toString(16);
    this.#reserve(6 + digits.length);
    this.#head32(Code.bigint, digits.length);
    this.bytes[this.end++] = EXTENSION.bigint;
    this.end += this.bytes.write(digits, this.end);
  }

  #object(value: Extract<Value, object>): void {
    if (Array.isArray(value)) {
      this.#count(Code.array16, Code.array32, value.length);
      for (const element of value) this.value(element);
    } else if (value instanceof Date) {
      this.bytes[this.end++] = Code.date;
      this.#float(EXTENSION.date, value.getTime());
    } else if (value instanceof Uint8Array) {
      this.#reserve(5 + value.length);
      this.#head32(Code.bytes, value.length);
      this.bytes.set(value, this.end);
      this.end += value.length;
    } else {
      const names = Object.keys(value);
      this.#count(Code.object16, Code.object32, names.length);
      for (const name of names) {
        this.#text(name);
        this.value(value[name]!);
      }
    }
  }

  #count(short: number, long: number, count: number): void {
    if (count < 0x8000) this.#head16(short, count);
    else this.#head32(long, count);
  }

  #head16(code: number, number: number): void {
    this.bytes[this.end] = code;
    this.#view.setInt16(this.end + 1, number);
    this.end += 3;
  }

  #head32(code: number, number: number): void {
    this.bytes[this.end] = code;
    this.#view.setInt32(this.end + 1, number);
    this.end += 5;
  }

  #float(code: number, value: number): void {
    this.bytes[this.end] = code;
    this.floatAt(this.end + 1, value);
    this.end += 9;
  }

  #reserve(count: number): void {
    if (this.end + count > this.bytes.length) this.#resize(Math.max(2 * this.end, this.end + count + 1024));
  }

  #resize(size: number): void {
    const bytes = Buffer.allocUnsafeSlow(size);
    this.bytes.copy(bytes, 0, 0, this.end);
    this.bytes = bytes;
    this.#parts = [];
    this.#view = new DataView(bytes.buffer);
  }
}
