/** Reads JSON Lines as editors and shells save it: UTF-8 or UTF-16, any line ends, with blank lines. */
import { createReadStream } from 'node:fs';
import { TextDecoder } from 'node:util';
import { SpaceError, messageOf } from '../../space/model/errors.js';
import { DEFAULT_LIMITS } from '../../space/model/limits.js';
import { printable } from './table.js';

export interface JsonLine {
  /** From 1, as an editor counts. */
  readonly line: number;
  readonly value: unknown;
}

const LF = 0x0a;
const CR = 0x0d;
/** Enough to tell the encodings apart. */
const HEAD_BYTES = 4;

const REASONS: Readonly<Record<string, string>> = {
  ENOENT: 'there is no such file',
  EISDIR: 'it is a directory',
  EACCES: 'permission is denied',
};

export function lineError(name: string, line: number, problem: string): SpaceError {
  return new SpaceError('INVALID_ENTRY', printable(`${name}, line ${line}: ${problem}.`));
}

export function readJsonLines(path: string): AsyncGenerator<JsonLine, void> {
  return decodeJsonLines(fileChunks(path), path);
}

/** Holds one line in memory at a time. `name` is what errors call the input. */
export async function* decodeJsonLines(
  chunks: AsyncIterable<Uint8Array>,
  name: string,
): AsyncGenerator<JsonLine, void> {
  const splitter = new LineSplitter(name);
  for await (const chunk of chunks) yield* parse(name, splitter.push(chunk));
  yield* parse(name, splitter.end());
}

async function* fileChunks(path: string): AsyncGenerator<Uint8Array> {
  try {
    yield* createReadStream(path) as AsyncIterable<Buffer>;
  } catch (cause) {
    const reason = REASONS[(cause as NodeJS.ErrnoException).code ?? ''] ?? messageOf(cause);
    throw new SpaceError('INVALID_ARGUMENT', printable(`Can't read ${path}: ${reason}.`), { cause });
  }
}

function* parse(name: string, lines: Iterable<[number, string]>): Generator<JsonLine> {
  for (const [line, raw] of lines) {
    // This also drops the byte-order marks that joining files leaves at the start of a line.
    const text = raw.trim();
    if (text === '') continue;
    let value: unknown;
    try {
      value = JSON.parse(text);
    } catch (error) {
      throw lineError(name, line, `it isn't JSON (${messageOf(error)}); each line must hold one whole value`);
    }
    yield { line, value };
  }
}

class LineSplitter {
  readonly #name: string;
  #head: Uint8Array = new Uint8Array();
  #decoder: TextDecoder | undefined;
  #line = 1;
  #text = '';
  #afterCr = false;

  constructor(name: string) {
    this.#name = name;
  }

  *push(chunk: Uint8Array): Generator<[number, string]> {
    if (this.#decoder) {
      yield* this.#split(chunk);
    } else {
      this.#head = Buffer.concat([this.#head, chunk]);
      if (this.#head.length >= HEAD_BYTES) yield* this.#begin();
    }
  }

  *end(): Generator<[number, string]> {
    if (!this.#decoder) yield* this.#begin();
    yield [this.#line, this.#text + this.#decode(undefined)];
  }

  *#begin(): Generator<[number, string]> {
    const [a, b, c, d] = this.#head;
    if ((a === 0 && b === 0) || (c === 0 && d === 0))
      throw lineError(this.#name, 1, 'it is UTF-32, or not text; save the file as UTF-8');
    // JSON begins with an ASCII character, so without a mark a zero byte gives UTF-16 away.
    const little = (a === 0xff && b === 0xfe) || b === 0;
    const big = (a === 0xfe && b === 0xff) || a === 0;
    this.#decoder = new TextDecoder(little ? 'utf-16le' : big ? 'utf-16be' : 'utf-8', { fatal: true });
    yield* this.#split(this.#head);
  }

  /** Decodes up to each possible line end by itself, so that a bad byte is blamed on its own line. */
  *#split(bytes: Uint8Array): Generator<[number, string]> {
    for (let from = 0, at = 0; at < bytes.length; at++) {
      const ends = bytes[at] === LF || bytes[at] === CR;
      // In little-endian UTF-16 a line end is whole only after the zero that follows it.
      const completes = bytes[at] === 0 && at === from;
      if (!ends && !completes && at < bytes.length - 1) continue;
      yield* this.#add(this.#decode(bytes.subarray(from, at + 1)));
      from = at + 1;
    }
  }

  *#add(text: string): Generator<[number, string]> {
    if (text === '') return;
    const parts = (this.#afterCr && text.startsWith('\n') ? text.slice(1) : text).split(/\r\n?|\n/);
    this.#afterCr = text.endsWith('\r');
    this.#text += parts[0];
    for (const next of parts.slice(1)) {
      yield [this.#line++, this.#text];
      this.#text = next;
    }
    if (this.#text.length > DEFAULT_LIMITS.frameBytes)
      throw lineError(this.#name, this.#line, `it is longer than ${DEFAULT_LIMITS.frameBytes} characters`);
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
