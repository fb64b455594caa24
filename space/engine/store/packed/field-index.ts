/**
 * An index from the values of some fields to rows. An ordered index files a row under a sort key, and any other under
 * a hash. Different values can share either, so an index gives only candidates, which the reader checks.
 */
import { hashKey } from '../../../model/compare.js';
import { type Getter, getterOf } from '../../../model/paths.js';
import type { IndexDefinition } from '../../../model/type-definition.js';
import type { Entry, Value } from '../../../model/values.js';
import type { RowId } from '../store.js';
import type { Hasher } from './hasher.js';
import { AFTER_ALL, BEFORE_ALL, type Key, SortKeyWriter, hashedKey } from './keys.js';
import type { Range } from './tree-cursors.js';
import type { Tree } from './tree.js';

type Optional = Entry | undefined;

export const sortKeys = new SortKeyWriter();

export class FieldIndex {
  readonly definition: IndexDefinition;
  readonly tree: Tree;
  /** Whether a field has ever held an array, which have held strings, and whether a sort key has been cut short. */
  hasArrays = false;
  readonly stringFields = new Set<string>();
  hasCutKeys = false;
  readonly #getters: readonly Getter[];
  readonly #hasher: Hasher;

  constructor(definition: IndexDefinition, tree: Tree, hasher: Hasher) {
    this.definition = definition;
    this.tree = tree;
    this.#getters = definition.on.map(getterOf);
    this.#hasher = hasher;
  }

  /** The rows with one value for each field, oldest first, from those with a `seq` above `after`. */
  rangeOf(values: Value[], after = BEFORE_ALL): Range {
    return { low: this.keyOf(0, after + 1, values), high: this.keyOf(0, AFTER_ALL, values) };
  }

  /** Refiles a row in which one value takes the place of another, while its value on the other side stays. */
  update(row: RowId, seq: number, leaving: Optional, arriving: Optional, staying: Optional): void {
    const known = leaving ?? arriving;
    if (!known) return;
    if (leaving && arriving ? this.#agree(leaving, arriving) : staying && this.#agree(known, staying)) return;
    if (leaving) for (const key of this.#keysOf(row, seq, leaving)) this.tree.delete(key);
    if (arriving) for (const key of this.#keysOf(row, seq, arriving)) this.tree.add(key);
    // The value that stays may share keys with the one that has left.
    if (leaving && staying) for (const key of this.#keysOf(row, seq, staying)) this.tree.add(key);
  }

  #agree(entry: Entry, other: Entry): boolean {
    for (const get of this.#getters) if (get(entry) !== get(other)) return false;
    return true;
  }

  /** An array field gives a key for each of its elements. In those keys, any other array field counts as empty. */
  #keysOf(row: RowId, seq: number, entry: Entry): Key[] {
    const values = this.#getters.map((get) => get(entry) ?? null);
    const keys: Key[] = [];
    const add = (combination: Value[]): void => {
      keys.push(this.keyOf(row, seq, combination));
      this.hasCutKeys ||= this.definition.ordered && sortKeys.cut;
    };
    values.forEach(
      (value, at) => typeof value === 'string' && this.stringFields.add(this.definition.on[at]!),
    );
    if (!values.some(Array.isArray)) return (add(values), keys);
    this.hasArrays = true;
    const emptied: Value[] = values.map((value) => (Array.isArray(value) ? [] : value));
    values.forEach((value, at) => {
      if (!Array.isArray(value)) return;
      if (value.length === 0) add(emptied);
      for (const element of value) add(emptied.with(at, element));
    });
    return keys;
  }

  keyOf(row: RowId, seq: number, values: Value[]): Key {
    if (this.definition.ordered) return sortKeys.begin(values).key(row, seq);
    return hashedKey(row, seq, this.#hasher.hash(hashKey(values.length === 1 ? values[0] : values)));
  }
}
