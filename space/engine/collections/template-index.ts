/**
 * This is an index the other way round: it holds templates (of waiters, predicates and subscriptions), and finds those
 * that an entry could match. A template is filed first under the values that it fixes, then under one range or element
 * that it requires.
 */
import { type HashKey, hashKey } from '../../model/compare.js';
import type { Term } from '../../model/filter.js';
import { type Getter, getterOf } from '../../model/paths.js';
import type { Entry, Value } from '../../model/values.js';
import { type Interval, IntervalTree } from './interval-tree.js';
import { SeqSet, type Sequenced } from './seq-set.js';

/** The templates that fix the same fields, by the values that they fix. */
interface FieldGroup<T extends Sequenced> {
  readonly getters: readonly Getter[];
  readonly buckets: Map<HashKey, ValueBucket<T>>;
}

/** The templates that fix the same values, by the field that narrows them further. */
type ValueBucket<T extends Sequenced> = Map<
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
  readonly #groups = new Map<string, FieldGroup<T>>();

  /** Files an item by the terms that its template requires. Gives the function that removes it. */
  add(item: T, terms: readonly Term[]): () => void {
    const { paths, keys } = fixedBy(terms);
    const narrowing = narrowingOf(terms);
    const name = JSON.stringify(paths);
    const group = getOrCreate(this.#groups, name, () => ({
      getters: paths.map(getterOf),
      buckets: new Map(),
    }));
    const removals = keys.map((key) => addToBucket(group, key, narrowing, item));
    this.size++;
    return () => {
      this.size--;
      for (const remove of removals) remove();
      if (group.buckets.size === 0 && this.#groups.get(name) === group) this.#groups.delete(name);
    };
  }

  /** Gives sets that between them hold each item whose template matches the entry, and perhaps other items too. */
  candidates(entry: Entry, found: SeqSet<T>[] = []): SeqSet<T>[] {
    for (const { getters, buckets } of this.#groups.values()) {
      const bucket = buckets.get(keyOf(getters.map((get) => get(entry) ?? null)));
      for (const { narrowing, tree } of bucket?.values() ?? []) {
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

function getOrCreate<K, V>(map: Map<K, V>, key: K, create: () => V): V {
  let value = map.get(key);
  if (value === undefined) map.set(key, (value = create()));
  return value;
}

function addToBucket<T extends Sequenced>(
  group: FieldGroup<T>,
  key: HashKey,
  narrowing: Narrowing,
  item: T,
): () => void {
  const bucket = getOrCreate(group.buckets, key, (): ValueBucket<T> => new Map());
  const { tree } = getOrCreate(bucket, narrowing.name, () => ({
    narrowing,
    tree: new IntervalTree<SeqSet<T>>(),
  }));
  const items = tree.get(narrowing) ?? new SeqSet<T>();
  if (items.size === 0) tree.add(narrowing, items);
  items.add(item);
  return () => {
    items.delete(item);
    if (items.size === 0) tree.delete(narrowing);
    if (tree.empty) bucket.delete(narrowing.name);
    if (bucket.size === 0) group.buckets.delete(key);
  };
}

const keyOf = (values: Value[]): HashKey =>
  values.length === 0 ? null : hashKey(values.length === 1 ? values[0] : values);

/**
 * A template is filed under all its equalities, and under at most one `oneOf`, which gives a key for each of its
 * values.
 */
function fixedBy(terms: readonly Term[]): { paths: string[]; keys: HashKey[] } {
  const equalities = terms.filter((term) => term.operator === 'eq');
  const paths = equalities.map(({ path }) => path);
  const values = equalities.map(({ operand }) => operand);
  const choice = terms.find((term) => term.operator === 'oneOf');
  if (!choice) return { paths, keys: [keyOf(values)] };
  return {
    paths: [...paths, choice.path],
    keys: [...new Set(choice.operand.map((value) => keyOf([...values, value])))],
  };
}

function narrowingOf(terms: readonly Term[]): Narrowing {
  const first = terms.find(
    ({ operator }) => operator !== 'eq' && operator !== 'oneOf' && operator !== 'exists',
  );
  if (!first) return NO_NARROWING;
  const { operator, path, operand } = first;
  const get = getterOf(path);
  if (operator === 'contains') return { name: `[${path}`, get, byElement: true, low: operand, high: operand };
  let { low, high } = EVERYTHING;
  for (const term of terms) {
    if (term.path !== path) continue;
    if (term.operator === 'gt' || term.operator === 'gte') low = term.operand;
    else if (term.operator === 'lt' || term.operator === 'lte') high = term.operand;
    else if (term.operator === 'startsWith') [low, high] = [term.operand, justAbove(term.operand)];
  }
  return { name: `<${path}`, get, byElement: false, low, high };
}

/** A string above all that start with the prefix. */
function justAbove(prefix: string): string | undefined {
  const last = prefix.charCodeAt(prefix.length - 1);
  return last < 0xffff ? prefix.slice(0, -1) + String.fromCharCode(last + 1) : undefined;
}
