/**
 * Copies entries of the few layouts that one type usually has. Adding fields to an object one by one is
 * several times slower than an object literal, and gives a larger object, so a layout that keeps coming
 * gets a function with such a literal.
 */
import type { Entry, Value } from './values.js';

const MAX_LAYOUTS = 4;
const MAX_FIELDS = 64;
/** A layout must come this many times in a row to be worth a function. */
const RUN = 4;

type Literal = (source: Record<string, unknown>, copyField: (value: unknown) => Value) => Entry;

export class Copier {
  readonly #layouts: { keys: readonly string[]; literal: Literal }[] = [];
  #candidate: readonly string[] = [];
  #seen = 0;

  /** Copies `source` with a generated function, or returns undefined if there is none for its layout. */
  copy(source: Record<string, unknown>, copyField: (value: unknown) => Value): Entry | undefined {
    if (this.#layouts.length === 0) return undefined;
    const keys = Object.keys(source);
    for (const layout of this.#layouts)
      if (sameKeys(layout.keys, keys)) return layout.literal(source, copyField);
    return undefined;
  }

  /**
   * Notes an entry's layout, and generates a function for a layout that keeps coming. The entry must be a
   * checked copy, so that its keys are safe to use in a literal.
   */
  learn(entry: Entry): void {
    if (this.#layouts.length === MAX_LAYOUTS) return;
    const keys = Object.keys(entry);
    if (!sameKeys(keys, this.#candidate)) [this.#candidate, this.#seen] = [keys, 0];
    if (
      ++this.#seen !== RUN ||
      keys.length > MAX_FIELDS ||
      this.#layouts.some((known) => sameKeys(known.keys, keys))
    )
      return;
    const fields = keys.map((key) => JSON.stringify(key)).map((key) => `${key}: copy(source[${key}])`);
    try {
      // eslint-disable-next-line @typescript-eslint/no-implied-eval -- the only input is keys, quoted as JSON
      const literal = new Function('source', 'copy', `return { ${fields.join()} };`) as Literal;
      this.#layouts.push({ keys, literal });
    } catch {
      // A page's content security policy may forbid `new Function`. Copying then still works, only more
      // slowly.
    }
  }
}

function sameKeys(a: readonly string[], b: readonly string[]): boolean {
  if (a.length !== b.length) return false;
  for (let at = 0; at < a.length; at++) if (a[at] !== b[at]) return false;
  return true;
}
