/**
 * An index the other way round: it holds templates (of waiters, predicates and subscriptions), and
 * finds those that an entry could match. A template is filed first under the values that it fixes, then
 * under one range or element that it requires.
 */
import { type HashKey, hashKey } from '../../model/compare.js';
import type { Term } from '../../model/filter.js';
import { type Getter, getterOf } from '../../model/paths.js';
import type { Entry, Value } from '../../model/values.js';
import { type Interval, IntervalTree } from './interval-tree.js';
import { SeqSet, type Sequenced } from './seq-set.js';

/** The templates that fix the same fields, by the values that they fix. */
interface Family<T extends Sequenced> {
  readonly getters: readonly Getter[];
  readonly shelves: Map<HashKey, Shelf<T>>;
}

/** The templates that fix the same values, by the field that narrows them further. */
type Shelf<T extends Sequenced> = Map<
  string,
  { readonly narrowing: Narrowing; readonly tree: IntervalTree<SeqSet<T>> }
>;

interface Narrowing extends Interval {
  readonly name: string;
  readonly get: Getter;
  readonly byElement: boolean;
}

const EVERYTHING: Interval = { low: null, high: undefined };
const NO_NARROWING: Narrowing = { ...EVERYTHING, name: '', get: () => null, byElement: false };

export class TemplateIndex<T extends Sequenced> {
  size = 0;
  readonly #families = new Map<string, Family<T>>();

  /** Files an item by the terms that its template requires. Gives the function that removes it. */
  add(item: T, terms: readonly Term[]): () => void {
    const { paths, keys } = fixedBy(terms);
    const narrowing = narrowingOf(terms);
    const name = JSON.stringify(paths);
    const family = obtain(this.#families, name, () => ({ getters: paths.map(getterOf), shelves: new Map() }));
    const removals = keys.map((key) => shelve(family, key, narrowing, item));
    this.size++;
    return () => {
      this.size--;
      for (const remove of removals) remove();
      if (family.shelves.size === 0 && this.#families.get(name) === family) this.#families.delete(name);
    };
  }

  /** Sets that between them hold each item whose template matches the entry, and perhaps others. */
  candidates(entry: Entry, found: SeqSet<T>[] = []): SeqSet<T>[] {
    for (const { getters, shelves } of this.#families.values()) {
      const shelf = shelves.get(keyOf(getters.map((get) => get(entry) ?? null)));
      for (const { narrowing, tree } of shelf?.values() ?? []) {
        const value = narrowing.get(entry) ?? null;
        if (!narrowing.byElement) tree.collect({ low: value, high: value }, found);
        else if (typeof value === 'string') tree.collect(EVERYTHING, found);
        else if (Array.isArray(value)) for (const low of value) tree.collect({ low, high: low }, found);
      }
    }
    return found;
  }

  /** The candidates for any of the entries, each once, in order of `seq`. */
  list(...entries: (Entry | undefined)[]): T[] {
    const sets: SeqSet<T>[] = [];
    for (const entry of entries) if (entry) this.candidates(entry, sets);
    const distinct = sets.length > 1 ? [...new Set(sets)] : sets;
    const items: T[] = [];
    for (const set of distinct) set.scan((item) => items.push(item) < 0);
    return distinct.length > 1 ? [...new Set(items)].sort((a, b) => a.seq - b.seq) : items;
  }
}

function obtain<K, V>(map: Map<K, V>, key: K, create: () => V): V {
  let value = map.get(key);
  if (value === undefined) map.set(key, (value = create()));
  return value;
}

function shelve<T extends Sequenced>(
  family: Family<T>,
  key: HashKey,
  narrowing: Narrowing,
  item: T,
): () => void {
  const shelf = obtain(family.shelves, key, (): Shelf<T> => new Map());
  const { tree } = obtain(shelf, narrowing.name, () => ({ narrowing, tree: new IntervalTree<SeqSet<T>>() }));
  const items = tree.get(narrowing) ?? new SeqSet<T>();
  if (items.size === 0) tree.add(narrowing, items);
  items.add(item);
  return () => {
    items.delete(item);
    if (items.size === 0) tree.delete(narrowing);
    if (tree.empty) shelf.delete(narrowing.name);
    if (shelf.size === 0) family.shelves.delete(key);
  };
}

const keyOf = (values: Value[]): HashKey =>
  values.length === 0 ? null : hashKey(values.length === 1 ? values[0] : values);

/** Every equality, and at most one `oneOf`, which gives a key for each of its values. */
function fixedBy(terms: readonly Term[]): { paths: string[]; keys: HashKey[] } {
  const equalities = terms.filter((term) => term[0] === 'eq');
  const paths = equalities.map(([, path]) => path);
  const values = equalities.map(([, , value]) => value);
  const choice = terms.find((term) => term[0] === 'oneOf');
  if (!choice) return { paths, keys: [keyOf(values)] };
  return {
    paths: [...paths, choice[1]],
    keys: [...new Set(choice[2].map((value) => keyOf([...values, value])))],
  };
}

function narrowingOf(terms: readonly Term[]): Narrowing {
  const first = terms.find(
    ([operator]) => operator !== 'eq' && operator !== 'oneOf' && operator !== 'exists',
  );
  if (!first) return NO_NARROWING;
  const [operator, path, operand] = first;
  const get = getterOf(path);
  if (operator === 'contains') return { name: `[${path}`, get, byElement: true, low: operand, high: operand };
  let { low, high } = EVERYTHING;
  for (const term of terms) {
    if (term[1] !== path) continue;
    if (term[0] === 'gt' || term[0] === 'gte') low = term[2];
    else if (term[0] === 'lt' || term[0] === 'lte') high = term[2];
    else if (term[0] === 'startsWith') [low, high] = [term[2], justAbove(term[2])];
  }
  return { name: `<${path}`, get, byElement: false, low, high };
}

/** A string above all that start with the prefix. */
function justAbove(prefix: string): string | undefined {
  const last = prefix.charCodeAt(prefix.length - 1);
  return last < 0xffff ? prefix.slice(0, -1) + String.fromCharCode(last + 1) : undefined;
}
