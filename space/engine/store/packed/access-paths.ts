/** The ways of reaching the rows that might match a query: by key, through an index, or one by one. */
import { hashKey } from '../../../model/compare.js';
import type { Term } from '../../../model/filter.js';
import type { Ordering } from '../../../model/ordering.js';
import type { Shape } from '../../../model/shape.js';
import { type Value, isId } from '../../../model/values.js';
import type { Query } from '../query.js';
import { type AccessPath, NO_ROW, type ScanOrder, type TableStore } from '../store.js';
import { type FieldIndex, sortKeys } from './field-index.js';
import { compareKeys } from './keys.js';
import { AscendingCursor, DescendingCursor, type Range, chained } from './tree-cursors.js';
import type { Tree } from './tree.js';

/** What the paths need of a table. */
export interface IndexedRows extends Pick<TableStore, 'find' | 'seqOf' | 'scan'> {
  readonly shape: Shape;
  readonly order: Tree;
  /** The indexes that are whole. */
  readonly indexes: readonly FieldIndex[];
}

/** An access path, with how many of the query's fields narrow it. */
export interface Candidate extends AccessPath {
  readonly narrowedBy: number;
}

const BOUNDS: readonly Term['operator'][] = ['gt', 'gte', 'lt', 'lte', 'startsWith'];

export function tablePath(table: IndexedRows): Candidate {
  return {
    fields: null,
    order: 'age',
    repeats: 'none',
    byId: false,
    narrowedBy: 0,
    count: () => table.order.size,
    open: (after) => table.scan(after),
  };
}

/** Looks rows up by id, if the query fixes the routing value and lists the ids. */
export function keyPath(table: IndexedRows, query: Query): Candidate | undefined {
  const { shape } = table;
  const ids = query.terms.find((term) => term.operator === 'oneOf' && term.path === shape.definition.id)
    ?.operand as Value[] | undefined;
  if (query.key === undefined && (!ids || (shape.routed && query.routing === undefined))) return undefined;
  const keys =
    query.key === undefined ? ids!.filter(isId).map((id) => shape.key(id, query.routing ?? id)) : [query.key];
  const found = [...new Set(keys)]
    .map((key) => table.find(key))
    .flatMap((row) => (row === NO_ROW ? [] : { row, seq: table.seqOf(row) }))
    .sort((a, b) => a.seq - b.seq);
  return {
    fields: shape.routed ? [shape.definition.routing, shape.definition.id] : [shape.definition.id],
    order: 'age',
    repeats: 'none',
    byId: true,
    narrowedBy: shape.routed ? 2 : 1,
    count: () => found.length,
    open(after = 0) {
      let at = 0;
      return {
        next() {
          while (at < found.length) {
            const { row, seq } = found[at++]!;
            // A row that has been dropped since has another `seq`, or none.
            if (seq > after && table.seqOf(row) === seq) return row;
          }
          return NO_ROW;
        },
      };
    },
  };
}

export function indexPath(
  index: FieldIndex,
  terms: readonly Term[],
  ordering: Ordering | null,
): Candidate | undefined {
  const { on, ordered } = index.definition;
  const { prefixes, length } = fixedPrefixes(index, terms);
  if (length === on.length && prefixes.length === 1) return pathToValue(index, prefixes[0]!);
  if (length === on.length) {
    const ranges = prefixes.map((values) => index.rangeOf(values));
    return pathOver(index, ranges, { order: 'none', direction: 'asc', narrowedBy: length });
  }
  if (!ordered) return undefined;
  const bounds = terms.filter(({ operator, path }) => path === on[length] && BOUNDS.includes(operator));
  const unordered = prefixes.length > 1 || index.hasArrays || index.hasCutKeys;
  const order = unordered ? 'none' : orderGiven(on.slice(length), ordering);
  if (length === 0 && bounds.length === 0 && order === 'none') return undefined;
  const direction = order === 'none' ? 'asc' : ordering![0]!.direction;
  const ranges = prefixes.map((prefix) => rangeOf(prefix, bounds));
  return pathOver(index, ranges, { order, direction, narrowedBy: length + Math.sign(bounds.length) });
}

function pathToValue(index: FieldIndex, values: Value[]): Candidate {
  return {
    fields: index.definition.on,
    order: 'age',
    repeats: 'none',
    byId: false,
    narrowedBy: values.length,
    count: () => sizeOf(index.tree, index.rangeOf(values)),
    open: (after) => new AscendingCursor(index.tree, index.rangeOf(values, after)),
  };
}

function pathOver(
  { definition, tree, hasArrays }: FieldIndex,
  ranges: readonly Range[],
  { order, direction, narrowedBy }: { order: ScanOrder; direction: 'asc' | 'desc'; narrowedBy: number },
): Candidate {
  const Cursor = direction === 'asc' ? AscendingCursor : DescendingCursor;
  return {
    fields: definition.on,
    order,
    // Two ranges are the same if their values share a hash, or a sort key that has been cut short.
    repeats: hasArrays || ranges.length > 1 ? 'any' : 'pending',
    byId: false,
    narrowedBy,
    count: () => ranges.reduce((sum, range) => sum + sizeOf(tree, range), 0),
    open: () =>
      ranges.length === 1
        ? new Cursor(tree, ranges[0]!)
        : chained(ranges.length, (at) => new Cursor(tree, ranges[at]!)),
  };
}

const sizeOf = (tree: Tree, { low, high }: Range): number => Math.max(0, tree.rank(high) - tree.rank(low));

/**
 * Gives the values that the terms allow for the index's first `length` fields. It uses at most one `oneOf` and one
 * `contains`.
 */
function fixedPrefixes(index: FieldIndex, terms: readonly Term[]): { prefixes: Value[][]; length: number } {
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
function canLookUp(index: FieldIndex, { operator, path, operand }: Term): boolean {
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

/** The keys that begin with some values, and whose next value is within all the bounds. */
function rangeOf(prefix: readonly Value[], bounds: readonly Term[]): Range {
  let low = sortKeys.begin(prefix).before();
  let high = sortKeys.after();
  for (const bound of bounds) {
    const range = rangeWithin(prefix, bound);
    if (compareKeys(range.low, low) > 0) low = range.low;
    if (compareKeys(range.high, high) < 0) high = range.high;
  }
  return { low, high };
}

/** A bound allows only values of its operand's kind. If its key was cut short, the range includes all with that key. */
function rangeWithin(prefix: readonly Value[], { operator, operand }: Term): Range {
  sortKeys.begin(prefix);
  if (operator === 'startsWith') return { low: sortKeys.prefix(operand).before(), high: sortKeys.after() };
  const [lowest, highest] = [sortKeys.kind(operand).before(), sortKeys.after()];
  const { cut } = sortKeys.begin(prefix).value(operand);
  if (operator === 'gt' || operator === 'gte')
    return { low: operator === 'gt' && !cut ? sortKeys.after() : sortKeys.before(), high: highest };
  return { low: lowest, high: operator === 'lt' && !cut ? sortKeys.before() : sortKeys.after() };
}
