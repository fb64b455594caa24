/** Decodes text as editors and shells save it: UTF-8 or UTF-16, with any line ends. */
import { TextDecoder } from 'node:util';
import { SpaceError } from '../../../space/model/errors.js';
import { printable } from './table.js';

/** A line, or as much of a long one as has come. */
export interface Piece {
  /** The line's number, counted from 1 as in an editor. */
  readonly line: number;
  readonly text: string;
  readonly ends: boolean;
}

const LF = 0x0a;
const CR = 0x0d;
/** This many bytes from the start of the input are enough to tell the encodings apart. */
const HEAD_BYTES = 4;

export function lineError(name: string, line: number, problem: string): SpaceError {
  return new SpaceError('INVALID_ENTRY', printable(`${name}, line ${line}: ${problem}.`));
}

export class LineDecoder {
  readonly #name: string;
  #head: Uint8Array = new Uint8Array();
  #decoder: TextDecoder | undefined;
  #line = 1;
  #afterCr = false;

  constructor(name: string) {
    this.#name = name;
  }

  *push(chunk: Uint8Array): Generator<Piece> {
    if (this.#decoder) {
      yield* this.#split(chunk);
    } else {
      this.#head = Buffer.concat([this.#head, chunk]);
      if (this.#head.length >= HEAD_BYTES) yield* this.#begin();
    }
  }

  *end(): Generator<Piece> {
    if (!this.#decoder) yield* this.#begin();
    yield { line: this.#line, text: this.#decode(undefined), ends: true };
  }

  *#begin(): Generator<Piece> {
    const [a, b, c, d] = this.#head;
    if ((a === 0 && b === 0) || (c === 0 && d === 0))
      throw lineError(this.#name, 1, 'it is UTF-32, or not text; save the file as UTF-8');
    // JSON begins with an ASCII character, so even without a byte-order mark, a zero byte gives UTF-16 away.
    const little = (a === 0xff && b === 0xfe) || b === 0;
    const big = (a === 0xfe && b === 0xff) || a === 0;
    this.#decoder = new TextDecoder(little ? 'utf-16le' : big ? 'utf-16be' : 'utf-8', { fatal: true });
    yield* this.#split(this.#head);
  }

  /**
   * Decodes the bytes up to each possible line end separately, so that a bad byte is reported on its own
   * line.
   */
  *#split(bytes: Uint8Array): Generator<Piece> {
    for (let from = 0, at = 0; at < bytes.length; at++) {
      const ends = bytes[at] === LF || bytes[at] === CR;
      // In little-endian UTF-16 a line end is whole only after the zero that follows it.
      const completes = bytes[at] === 0 && at === from;
      if (!ends && !completes && at < bytes.length - 1) continue;
      yield* this.#add(this.#decode(bytes.subarray(from, at + 1)));
      from = at + 1;
    }
  }

  *#add(text: string): Generator<Piece> {
    if (text === '') return;
    const parts = (this.#afterCr && text.startsWith('\n') ? text.slice(1) : text).split(/\r\n?|\n/);
    this.#afterCr = text.endsWith('\r');
    const rest = parts.pop()!;
    for (const part of parts) yield { line: this.#line++, text: part, ends: true };
    if (rest !== '') yield { line: this.#line, text: rest, ends: false };
  }

  #decode(bytes: Uint8Array | undefined): string {
    const decoder = this.#decoder!;
    try {
      return decoder.decode(bytes, { stream: bytes !== undefined });
    } catch {
      const problem = `it isn't valid ${decoder.encoding.toUpperCase()}; save the file as UTF-8`;
      throw lineError(this.#name, this.#line, problem);
    }
  }
}
