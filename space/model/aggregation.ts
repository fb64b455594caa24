/** `aggregate`: each partition folds its entries into subtotals, and the caller folds those into rows. */
import { type HashKey, compareValues, hashKey } from './compare.js';
import { ExactSum } from './exact-sum.js';
import { type Getter, checkPath, getterOf } from './paths.js';
import { type Entry, type Value, cloneValue } from './values.js';

const AGGREGATE_FIELDS = ['groupBy', 'sum', 'min', 'max', 'avg'] as const;

export type AggregateSpec = { readonly [K in (typeof AGGREGATE_FIELDS)[number]]?: string };

type Terms = (number | bigint)[];

const NO_TERMS: Terms = [];
const SHARDS = 32;

/** One partition's measures of one group. Sums come as lists of terms, so that they stay exact. */
export type Subtotal = {
  group: Value;
  count: number;
  sum: Terms;
  min: Value;
  max: Value;
  avg: Terms;
  /** How many values went into `avg`. */
  averaged: number;
};

export function copyAggregateSpec(given: Readonly<Record<string, unknown>>): AggregateSpec {
  const named = AGGREGATE_FIELDS.filter((name) => given[name] !== undefined);
  return Object.fromEntries(
    named.map((name) => [name, checkPath(given[name], 'INVALID_QUERY', `aggregate ${name}`)]),
  );
}

class Group {
  count = 0;
  averaged = 0;
  min: Value = null;
  max: Value = null;
  /** Most aggregates have at most one of these, and there may be a million groups. */
  sum: ExactSum | undefined = undefined;
  avg: ExactSum | undefined = undefined;

  constructor(readonly value: Value) {}

  widen(min: Value, max: Value): void {
    if (min !== null && (this.min === null || compareValues(min, this.min) < 0)) this.min = min;
    if (max !== null && (this.max === null || compareValues(max, this.max) > 0)) this.max = max;
  }
}

/**
 * Accumulates entries or subtotals by group. `sum` and `avg` skip values that are not numbers or bigints, and
 * `min` and `max` skip null and absent ones.
 */
export class Aggregation {
  readonly #spec: AggregateSpec;
  readonly #get: { readonly [K in keyof AggregateSpec]?: Getter };
  readonly #groups: Group[] = [];
  /** A Map rehashes all that it has in one go when it grows, so the groups are spread over several. */
  readonly #byKey: (Map<HashKey, Group> | undefined)[] = [];

  constructor(spec: AggregateSpec) {
    this.#spec = spec;
    this.#get = Object.fromEntries(Object.entries(spec).map(([name, path]) => [name, getterOf(path)]));
    if (spec.groupBy === undefined) this.#group(null);
  }

  get groupCount(): number {
    return this.#groups.length;
  }

  addEntry(entry: Entry): void {
    const { groupBy, sum, min, max, avg } = this.#get;
    const group = this.#group(groupBy?.(entry) ?? null);
    group.count++;
    group.widen(min?.(entry) ?? null, max?.(entry) ?? null);
    const summed = sum?.(entry);
    if (typeof summed === 'number' || typeof summed === 'bigint') (group.sum ??= new ExactSum()).add(summed);
    const averaged = avg?.(entry);
    if (typeof averaged === 'number' || typeof averaged === 'bigint') {
      (group.avg ??= new ExactSum()).add(averaged);
      group.averaged++;
    }
  }

  addSubtotal({ group: value, count, sum, min, max, avg, averaged }: Subtotal): void {
    const group = this.#group(value);
    group.count += count;
    group.averaged += averaged;
    group.widen(min, max);
    for (const term of sum) (group.sum ??= new ExactSum()).add(term);
    for (const term of avg) (group.avg ??= new ExactSum()).add(term);
  }

  /** Gives the measures of one group, from 0 up to `groupCount`. */
  subtotal(at: number): Subtotal {
    const { value, count, sum, min, max, avg, averaged } = this.#groups[at]!;
    return {
      group: value,
      count,
      sum: sum?.terms() ?? NO_TERMS,
      min,
      max,
      avg: avg?.terms() ?? NO_TERMS,
      averaged,
    };
  }

  /** Returns one row for each group, sorted by group, with only the measures that were asked for. */
  rows(): Entry[] {
    const { sum, min, max, avg } = this.#spec;
    return this.#groups
      .toSorted((a, b) => compareValues(a.value, b.value))
      .map((group) => ({
        group: cloneValue(group.value),
        count: group.count,
        ...(sum && { sum: group.sum?.total() ?? 0 }),
        ...(min && { min: cloneValue(group.min) }),
        ...(max && { max: cloneValue(group.max) }),
        ...(avg && { avg: group.averaged === 0 ? null : Number(group.avg!.total()) / group.averaged }),
      }));
  }

  #group(value: Value): Group {
    const key = hashKey(value);
    const groups = (this.#byKey[shardOf(key)] ??= new Map<HashKey, Group>());
    let group = groups.get(key);
    if (group) return group;
    groups.set(key, (group = new Group(value)));
    this.#groups.push(group);
    return group;
  }
}

/** The shards' shares range over a factor of two. Equal ones would all double within a few entries of each other. */
function shardOf(key: HashKey): number {
  const text = typeof key === 'string' ? key : '';
  let hash = typeof key === 'number' || typeof key === 'bigint' ? (Number(key) * 1021) | 0 : 0;
  for (let at = 0; at < text.length; at += 1 + (text.length >> 5))
    hash = (Math.imul(hash, 31) + text.charCodeAt(at)) | 0;
  return (SHARDS * Math.log2(1 + (Math.imul(hash, 0x9e3779b1) >>> 0) / 2 ** 32)) | 0;
}
