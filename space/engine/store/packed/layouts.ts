/**
 * A layout is a list of field names that entries share, so that a record needs only the layout's number and the values.
 * A table keeps a bounded number of them. An entry that finds no room there is stored with its own names.
 */
import type { Entry } from '../../../model/values.js';
import type { Memory } from './memory.js';
import type { ValueReader } from './value-reader.js';

/** Layouts are never freed, so a table that has been emptied may still take this much for them. */
const MAX_TOTAL_BYTES = 512 * 1024;
const MAX_LAYOUT_CHARACTERS = 4096;
/** A layout that has been read this often is worth a function of its own. */
const COMPILE_AFTER_READS = 16;
const LAYOUT_BYTES = 512;

export class Layout {
  readonly number: number;
  readonly names: readonly string[];
  #reads = 0;
  #compiled: ((reader: ValueReader) => Entry) | undefined;

  constructor(number: number, names: readonly string[]) {
    this.number = number;
    this.names = names;
  }

  fits(names: readonly string[]): boolean {
    if (names.length !== this.names.length) return false;
    for (let at = 0; at < names.length; at++) if (names[at] !== this.names[at]) return false;
    return true;
  }

  read(reader: ValueReader): Entry {
    if (this.#compiled) return this.#compiled(reader);
    if (++this.#reads === COMPILE_AFTER_READS) this.#compile();
    const entry: Entry = {};
    for (const name of this.names) entry[name] = reader.value();
    return entry;
  }

  /** An object literal is several times faster than adding fields one by one, and gives a smaller object. */
  #compile(): void {
    const fields = this.names.map((name) => `${JSON.stringify(name)}: reader.value()`);
    try {
      // eslint-disable-next-line @typescript-eslint/no-implied-eval -- The only input is field names, quoted as JSON.
      this.#compiled = new Function('reader', `return { ${fields.join()} };`) as (
        reader: ValueReader,
      ) => Entry;
    } catch {
      // Node can be told not to generate code. Reading then still works, only more slowly.
    }
  }
}

export class Layouts {
  readonly #memory: Memory;
  /** The number 0 is for the records that have no layout. */
  readonly #byNumber: (Layout | undefined)[] = [undefined];
  readonly #byNames = new Map<string, Layout>();
  #latest: Layout | undefined;
  #bytes = 0;

  constructor(memory: Memory) {
    this.#memory = memory;
  }

  get(number: number): Layout | undefined {
    return this.#byNumber[number];
  }

  of(entry: Entry): Layout | undefined {
    const names = Object.keys(entry);
    if (this.#latest?.fits(names)) return this.#latest;
    const text = JSON.stringify(names);
    const known = this.#byNames.get(text);
    if (known) return (this.#latest = known);
    const bytes = LAYOUT_BYTES + 4 * text.length;
    if (this.#bytes + bytes > MAX_TOTAL_BYTES || text.length > MAX_LAYOUT_CHARACTERS) return undefined;
    const layout = new Layout(this.#byNumber.length, names);
    this.#byNumber.push(layout);
    this.#byNames.set(text, layout);
    this.#bytes += bytes;
    this.#memory.use(bytes);
    return (this.#latest = layout);
  }
}
