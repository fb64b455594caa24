/** The ways of reaching the rows that might match a query: by key, through an index, or one by one. */
import { compareValues, hashKey, rankOf } from '../../../model/compare.js';
import type { Term } from '../../../model/filter.js';
import type { Ordering } from '../../../model/ordering.js';
import type { Shape } from '../../../model/shape.js';
import { type Id, type Value, isId } from '../../../model/values.js';
import type { SeqSet, Visitor } from '../../collections/seq-set.js';
import type { Query } from '../query.js';
import type { AccessPath, ScanOrder, StoredRow } from '../store.js';
import { type Bucket, type FieldIndex, type KeyRange, bucketSize, scanBucket } from './field-index.js';

/** What the paths need of a table. */
export interface IndexedRows<Row extends StoredRow> {
  readonly shape: Shape;
  readonly byKey: { get(key: Id): Row | undefined };
  readonly order: SeqSet<Row>;
  readonly indexes: readonly FieldIndex<Row>[];
}

/** An access path, with what the planner compares. */
export interface Candidate<Row> extends AccessPath<Row> {
  /** How many of the query's fields narrow it. */
  readonly narrowedBy: number;
  /** Whether counting its rows takes time, and so stops at the cap. */
  readonly capped: boolean;
}

export function tablePath<Row extends StoredRow>(table: IndexedRows<Row>): Candidate<Row> {
  return {
    fields: null,
    order: 'age',
    narrowedBy: 0,
    capped: false,
    count: () => table.order.size,
    scan: (visit, after) => table.order.scan(visit, after),
  };
}

/** Looks rows up by id, if the query fixes the routing value and lists the ids. */
export function keyPath<Row extends StoredRow>(
  table: IndexedRows<Row>,
  query: Query,
): Candidate<Row> | undefined {
  const { shape } = table;
  const ids = query.terms.find((term) => term.operator === 'oneOf' && term.path === shape.definition.id)
    ?.operand as Value[] | undefined;
  if (query.key === undefined && (!ids || (shape.routed && query.routing === undefined))) return undefined;
  const keys =
    query.key === undefined ? ids!.filter(isId).map((id) => shape.key(id, query.routing ?? id)) : [query.key];
  const rows = [...new Set(keys)].flatMap((key) => table.byKey.get(key) ?? []).sort((a, b) => a.seq - b.seq);
  return {
    fields: shape.routed ? [shape.definition.routing, shape.definition.id] : [shape.definition.id],
    order: 'age',
    narrowedBy: shape.routed ? 2 : 1,
    capped: false,
    count: () => rows.length,
    scan: (visit, after = 0) => rows.some((row) => row.seq > after && visit(row)),
  };
}

export function indexPath<Row extends StoredRow>(
  index: FieldIndex<Row>,
  terms: readonly Term[],
  ordering: Ordering | null,
): Candidate<Row> | undefined {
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
  const bounds = terms.filter(({ operator, path }) => path === on[length] && operator in POSITIONS);
  const order = prefixes.length > 1 || index.hasArrays ? 'none' : orderGiven(on.slice(length), ordering);
  if (length === 0 && bounds.length === 0 && order === 'none') return undefined;
  const direction = order === 'none' ? 'asc' : ordering![0]!.direction;
  const ranges = prefixes.map((prefix) => rangeOf(prefix, bounds, on.length > 1));
  const narrowedBy = length + Math.sign(bounds.length);
  return pathOver(index, order, narrowedBy, (visit) =>
    ranges.some((range) => index.scanRange(range, direction, visit)),
  );
}

/** A path through several buckets, of which more than one may hold the same row. */
function pathOver<Row extends StoredRow>(
  index: FieldIndex<Row>,
  order: ScanOrder,
  narrowedBy: number,
  eachBucket: (visit: Visitor<Bucket<Row>>) => void,
): Candidate<Row> {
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
        if (!index.hasArrays && !row.pending) return visit(row);
        return !seen.has(row) && (seen.add(row), visit(row));
      };
      eachBucket((bucket) => scanBucket(bucket, visitOnce));
    },
  };
}

/**
 * Gives the values that the terms allow for the index's first `length` fields. It uses at most one `oneOf` and one
 * `contains`.
 */
function fixedPrefixes(
  index: FieldIndex<StoredRow>,
  terms: readonly Term[],
): { prefixes: Value[][]; length: number } {
  let prefixes: Value[][] = [[]];
  let length = 0;
  const used = new Set<Term['operator']>();
  for (const path of index.definition.on) {
    const usable = terms.filter(
      (term) => term.path === path && !used.has(term.operator) && canLookUp(index, term),
    );
    const term = usable.find(({ operator }) => operator === 'eq') ?? usable[0];
    if (!term) break;
    if (term.operator !== 'eq') used.add(term.operator);
    const values =
      term.operator === 'oneOf'
        ? [...new Map(term.operand.map((value) => [hashKey(value), value])).values()]
        : [term.operand];
    prefixes = prefixes.flatMap((prefix) => values.map((value) => [...prefix, value]));
    length++;
  }
  return { prefixes, length };
}

/** An index holds an array's elements and not the array itself, and it can't find a part of a string. */
function canLookUp(index: FieldIndex<StoredRow>, { operator, path, operand }: Term): boolean {
  if (operator === 'eq') return !Array.isArray(operand);
  if (operator === 'oneOf') return !operand.some(Array.isArray);
  return operator === 'contains' && !(typeof operand === 'string' && index.stringFields.has(path));
}

function orderGiven(fields: readonly string[], ordering: Ordering | null): ScanOrder {
  const first = ordering?.[0];
  if (!first || first.path !== fields[0]) return 'none';
  const agrees = ordering.every(
    ({ path, direction }, at) => path === fields[at] && direction === first.direction,
  );
  return agrees && ordering.length === fields.length ? 'exact' : 'leading';
}

/** Where a value of the operand's kind stands, against the values that satisfy a term. */
const POSITIONS: Partial<Record<Term['operator'], (value: Value, operand: Value) => number>> = {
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
    for (const { operator, operand } of bounds) {
      const position = rankOf(value) - rankOf(operand) || POSITIONS[operator]!(value, operand);
      if (position !== 0) return position;
    }
    return 0;
  };
}
