/** Reads records as people save them: JSON Lines with blank lines, one JSON array, or a run of indented objects. */
import { SpaceError } from '../../../space/model/errors.js';
import type { Value } from '../../../space/model/values.js';
import { parseJson } from '../../json/values.js';
import { fileChunks } from './files.js';
import { LineDecoder, type Piece, lineError } from './line-decoder.js';

export { lineError };

/**
 * This is well above any entry, even with its text escaped. It stops a file with no line ends from filling
 * the memory.
 */
const MAX_RECORD_LENGTH = 256 * 1024 * 1024;

export interface JsonLine {
  /** The line on which the record begins, counted from 1 as in an editor. */
  readonly line: number;
  readonly value: Value;
}

export function readJsonLines(path: string): AsyncGenerator<JsonLine, void> {
  return decodeJsonLines(fileChunks(path), path);
}

/**
 * Yields the records of the input, holding one in memory at a time. All the records of a chunk are yielded
 * before the next chunk is read. `name` is what errors call the input.
 */
export async function* decodeJsonLines(
  chunks: AsyncIterable<Uint8Array>,
  name: string,
): AsyncGenerator<JsonLine, void> {
  const [decoder, splitter] = [new LineDecoder(name), new RecordSplitter(name)];
  for await (const chunk of chunks) yield* splitter.push(decoder.push(chunk));
  yield* splitter.push(decoder.end());
  splitter.end();
}

class RecordSplitter {
  readonly #name: string;
  /**
   * The input's layout, which its first line decides: `[` begins an array, `{` alone on a line begins a run
   * of indented objects, and anything else is JSON Lines.
   */
  #layout: 'lines' | 'array' | 'objects' | 'closed array' | undefined;
  /** The record so far, and its first line. */
  #text = '';
  #line = 1;
  #lastLine = 1;
  #records = 0;
  #depth = 0;
  #inString = false;
  #escaped = false;

  constructor(name: string) {
    this.#name = name;
  }

  *push(pieces: Iterable<Piece>): Generator<JsonLine> {
    for (const piece of pieces) {
      if (piece.text !== '') this.#lastLine = piece.line;
      if (this.#layout === undefined) yield* this.#begin(piece);
      else if (this.#layout === 'lines') yield* this.#addToLine(piece);
      else yield* this.#scan(piece);
    }
  }

  end(): void {
    if (this.#text !== '' && this.#depth > 0)
      throw this.#error(this.#line, 'the input ends inside this record');
    if (this.#layout === 'array')
      throw this.#error(this.#lastLine, "the input ends before the array's closing ]");
    if (this.#text !== '') throw this.#error(this.#line, "it isn't a JSON object");
  }

  *#begin(piece: Piece): Generator<JsonLine> {
    const text = (this.#text + piece.text).trimStart();
    this.#text = '';
    if (text.startsWith('[')) {
      this.#layout = 'array';
      yield* this.push([{ ...piece, text: text.slice(1) }]);
    } else if (text.trim() === '{' && !piece.ends) {
      this.#text = '{';
    } else if (text !== '') {
      this.#layout = text.trim() === '{' ? 'objects' : 'lines';
      yield* this.push([{ ...piece, text }]);
    }
  }

  *#addToLine({ line, text, ends }: Piece): Generator<JsonLine> {
    this.#add(line, text);
    if (ends && this.#text !== '') yield this.#record();
  }

  /** Finds where records end. Whether they are JSON is for the parser to say. */
  *#scan({ line, text, ends }: Piece): Generator<JsonLine> {
    let from = 0;
    for (let at = 0; at < text.length && this.#layout !== 'closed array'; at++) {
      const char = text[at];
      if (this.#inString) {
        this.#inString = this.#escaped || char !== '"';
        this.#escaped = !this.#escaped && char === '\\';
      } else if (char === '"') {
        this.#inString = true;
      } else if (char === '{' || char === '[') {
        this.#depth++;
      } else if (this.#layout === 'array' && this.#depth === 0 && (char === ',' || char === ']')) {
        this.#add(line, text.slice(from, at));
        from = at + 1;
        if (this.#text !== '') yield this.#record();
        else if (char === ',' || this.#records > 0) throw this.#error(line, 'the array has a comma too many');
        if (char === ']') this.#layout = 'closed array';
      } else if ((char === '}' || char === ']') && --this.#depth < (this.#layout === 'array' ? 0 : 1)) {
        this.#add(line, text.slice(from, at + 1));
        from = at + 1;
        yield this.#record();
      }
    }
    if (ends && this.#inString) throw this.#error(line, "a string isn't closed on its line");
    this.#add(line, text.slice(from) + (ends ? '\n' : ''));
    if (this.#layout === 'closed array' && this.#text !== '')
      throw this.#error(line, 'something follows the array; give one array, or one object on each line');
  }

  #add(line: number, text: string): void {
    if (this.#text === '') this.#line = line;
    // This also drops the byte-order marks that joining files leaves at the start of a line.
    this.#text += this.#text === '' ? text.trimStart() : text;
    if (this.#text.length > MAX_RECORD_LENGTH)
      throw this.#error(this.#line, `the record is longer than ${MAX_RECORD_LENGTH} characters`);
  }

  #record(): JsonLine {
    const [line, text] = [this.#line, this.#text.trimEnd()];
    this.#text = '';
    this.#records++;
    try {
      return { line, value: parseJson(text, 'it') };
    } catch (error) {
      if (!(error instanceof SpaceError)) throw error;
      const split = this.#layout === 'lines' && error.cause instanceof SyntaxError;
      throw this.#error(
        line,
        error.message.slice(0, -1) + (split ? '; each line must hold one whole value' : ''),
      );
    }
  }

  #error(line: number, problem: string): SpaceError {
    return lineError(this.#name, line, problem);
  }
}
