/** The ways of reaching the rows that might match a query: by key, through an index, or one by one. */
import { compareValues, hashKey, rankOf } from '../../model/compare.js';
import type { Term } from '../../model/filter.js';
import type { Ordering } from '../../model/ordering.js';
import { type Value, isId } from '../../model/values.js';
import { type Bucket, type FieldIndex, type KeyRange, bucketSize, scanBucket } from './field-index.js';
import type { Query } from './query.js';
import type { Row } from './row.js';
import type { Visitor } from './seq-set.js';
import type { Table } from './table.js';

/**
 * `age`: oldest first. `exact`: in the query's ordering, with ties oldest first. `leading`: by the
 * ordering's first field. A row with a pending change may come at the place of either of its values.
 */
export type ScanOrder = 'age' | 'exact' | 'leading' | 'none';

export interface AccessPath {
  /** The fields that it looks rows up by; null for a walk of the whole table. */
  readonly fields: readonly string[] | null;
  readonly order: ScanOrder;
  /** How many of the query's fields narrow it. */
  readonly narrowedBy: number;
  /** Whether counting takes time, and so stops at the cap. */
  readonly capped: boolean;
  /** How many rows it would visit. */
  count(cap: number): number;
  /** Visits each row once. Only a path in order of age heeds `after`. */
  scan(visit: Visitor<Row>, after?: number): void;
}

export function tablePath(table: Table): AccessPath {
  return {
    fields: null,
    order: 'age',
    narrowedBy: 0,
    capped: false,
    count: () => table.order.size,
    scan: (visit, after) => table.order.scan(visit, after),
  };
}

/** Lookup by id, for a query that fixes the routing value and lists the ids. */
export function keyPath(table: Table, query: Query): AccessPath | undefined {
  const { shape } = table;
  const ids = query.terms.find((term) => term[0] === 'oneOf' && term[1] === shape.definition.id)?.[2] as
    Value[] | undefined;
  if (query.key === undefined && (!ids || (shape.routed && query.routing === undefined))) return undefined;
  const keys =
    query.key === undefined ? ids!.filter(isId).map((id) => shape.key(id, query.routing ?? id)) : [query.key];
  const rows = [...new Set(keys)].flatMap((key) => table.rows.get(key) ?? []).sort((a, b) => a.seq - b.seq);
  return {
    fields: shape.routed ? [shape.definition.routing, shape.definition.id] : [shape.definition.id],
    order: 'age',
    narrowedBy: shape.routed ? 2 : 1,
    capped: false,
    count: () => rows.length,
    scan: (visit, after = 0) => rows.some((row) => row.seq > after && visit(row)),
  };
}

export function indexPath(
  index: FieldIndex,
  terms: readonly Term[],
  ordering: Ordering | null,
): AccessPath | undefined {
  const { on, ordered } = index.definition;
  const { prefixes, length } = fixedPrefixes(index, terms);
  if (length === on.length) {
    const buckets = prefixes.flatMap((values) => index.bucket(index.keyOf(values)) ?? []);
    const size = buckets.reduce((sum, bucket) => sum + bucketSize(bucket), 0);
    if (buckets.length > 1) return pathOver(index, 'none', length, (visit) => buckets.some(visit));
    return {
      fields: on,
      order: 'age',
      narrowedBy: length,
      capped: false,
      count: () => size,
      scan: (visit, after) => buckets[0] && scanBucket(buckets[0], visit, after),
    };
  }
  if (!ordered) return undefined;
  const bounds = terms.filter(([operator, path]) => path === on[length] && operator in POSITIONS);
  const order = prefixes.length > 1 || index.hasArrays ? 'none' : orderGiven(on.slice(length), ordering);
  if (length === 0 && bounds.length === 0 && order === 'none') return undefined;
  const direction = order === 'none' ? 'asc' : ordering![0]![1];
  const ranges = prefixes.map((prefix) => rangeOf(prefix, bounds, on.length > 1));
  const narrowedBy = length + Math.sign(bounds.length);
  return pathOver(index, order, narrowedBy, (visit) =>
    ranges.some((range) => index.scanRange(range, direction, visit)),
  );
}

/** A path through several buckets, of which more than one may hold the same row. */
function pathOver(
  index: FieldIndex,
  order: ScanOrder,
  narrowedBy: number,
  eachBucket: (visit: Visitor<Bucket>) => void,
): AccessPath {
  return {
    fields: index.definition.on,
    order,
    narrowedBy,
    capped: true,
    count(cap) {
      let count = 0;
      eachBucket((bucket) => (count += bucketSize(bucket)) >= cap);
      return count;
    },
    scan(visit) {
      const seen = new Set<Row>();
      const visitOnce = (row: Row): boolean => {
        if (!index.hasArrays && !row.lock?.change) return visit(row);
        return !seen.has(row) && (seen.add(row), visit(row));
      };
      eachBucket((bucket) => scanBucket(bucket, visitOnce));
    },
  };
}

/** The values that the terms allow for the index's first `length` fields. One `oneOf` and one `contains` at most. */
function fixedPrefixes(index: FieldIndex, terms: readonly Term[]): { prefixes: Value[][]; length: number } {
  let prefixes: Value[][] = [[]];
  let length = 0;
  const used = new Set<Term[0]>();
  for (const path of index.definition.on) {
    const usable = terms.filter((term) => term[1] === path && !used.has(term[0]) && canLookUp(index, term));
    const term = usable.find(([operator]) => operator === 'eq') ?? usable[0];
    if (!term) break;
    if (term[0] !== 'eq') used.add(term[0]);
    const values =
      term[0] === 'oneOf'
        ? [...new Map(term[2].map((value) => [hashKey(value), value])).values()]
        : [term[2]];
    prefixes = prefixes.flatMap((prefix) => values.map((value) => [...prefix, value]));
    length++;
  }
  return { prefixes, length };
}

/** An index holds an array's elements, not the array; and it can't find part of a string. */
function canLookUp(index: FieldIndex, [operator, path, operand]: Term): boolean {
  if (operator === 'eq') return !Array.isArray(operand);
  if (operator === 'oneOf') return !operand.some(Array.isArray);
  return operator === 'contains' && !(typeof operand === 'string' && index.stringFields.has(path));
}

function orderGiven(fields: readonly string[], ordering: Ordering | null): ScanOrder {
  const first = ordering?.[0];
  if (!first || first[0] !== fields[0]) return 'none';
  const agrees = ordering.every(([path, direction], at) => path === fields[at] && direction === first[1]);
  return agrees && ordering.length === fields.length ? 'exact' : 'leading';
}

/** Where a value of the operand's kind stands, against the values that satisfy a term. */
const POSITIONS: Partial<Record<Term[0], (value: Value, operand: Value) => number>> = {
  gt: (value, operand) => (compareValues(value, operand) > 0 ? 0 : -1),
  gte: (value, operand) => (compareValues(value, operand) >= 0 ? 0 : -1),
  lt: (value, operand) => (compareValues(value, operand) < 0 ? 0 : 1),
  lte: (value, operand) => (compareValues(value, operand) <= 0 ? 0 : 1),
  startsWith: (value, operand) =>
    (value as string).startsWith(operand as string) ? 0 : compareValues(value, operand),
};

function rangeOf(prefix: readonly Value[], bounds: readonly Term[], compound: boolean): KeyRange {
  return (key) => {
    for (let at = 0; at < prefix.length; at++) {
      const order = compareValues((key as Value[])[at], prefix[at]);
      if (order !== 0) return order;
    }
    const value = compound ? (key as Value[])[prefix.length]! : key;
    for (const [operator, , operand] of bounds) {
      const position = rankOf(value) - rankOf(operand) || POSITIONS[operator]!(value, operand);
      if (position !== 0) return position;
    }
    return 0;
  };
}
