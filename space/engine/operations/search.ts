/** Finds the matches of a query that a call can have, and those that stand in its way. It changes nothing. */
import { compareValues } from '../../model/compare.js';
import { type Comparator, comparatorOf } from '../../model/ordering.js';
import { getterOf } from '../../model/paths.js';
import type { Entry } from '../../model/values.js';
import { Access } from '../../protocol/data-messages.js';
import { isInDoubt, isLocked, visibleValue } from '../isolation/visibility.js';
import type { Call } from '../state/call.js';
import type { Iterations } from '../state/iterations.js';
import type { Row } from '../state/row.js';
import type { Query } from '../store/query.js';
import { type ScanOptions, meetsOrder } from '../store/store.js';

export interface Search extends ScanOptions {
  readonly access: Access;
  /** It picks rows to treat as if they weren't there. */
  readonly skip?: ((row: Row) => boolean) | undefined;
  /** An iteration looks only at the rows whose places in its order lie in this range. It needs `oldestFirst`. */
  readonly range?: PageRange;
}

interface PageRange {
  readonly iterations: Iterations;
  readonly after: number;
  readonly upTo: number;
}

export interface Hit {
  readonly row: Row;
  readonly value: Entry;
}

/**
 * A match that the call can't have. It is `locked` if the committed value matches and the lock is in the way, `pending`
 * if only another transaction's pending value matches, and in `doubt` if either matches and the change is prepared.
 */
export interface Obstacle extends Hit {
  readonly kind: 'locked' | 'pending' | 'doubt';
}

export interface Found {
  /** These are in the order that was asked for, and no more than the limit. */
  readonly hits: Hit[];
  /** If the hits fill the limit, only the obstacles before the last hit count, and without an order, none do. */
  readonly obstacles: Obstacle[];
}

/** Sorts one row into hits or obstacles, if it matches. */
export function examine(call: Call, query: Query, access: Access, row: Row, found: Found): void {
  const value = visibleValue(call, row, access);
  const matches = value !== undefined && query.matches(value);
  if (row.lock) {
    const other = row.lock.owner === call.txn || access === Access.dirty ? undefined : row.pending;
    const inDoubt = isInDoubt(call, row, access);
    if (other && (inDoubt || access >= Access.shared) && query.matches(other)) {
      found.obstacles.push({ row, value: other, kind: inDoubt ? 'doubt' : 'pending' });
    }
    if (matches && (inDoubt || isLocked(call, row, access))) {
      return void found.obstacles.push({ row, value, kind: inDoubt ? 'doubt' : 'locked' });
    }
  }
  if (matches) found.hits.push({ row, value });
}

export function hitOrder(compare: Comparator | undefined): (a: Hit, b: Hit) => number {
  return (a, b) => compare?.(a.value, b.value) || a.row.seq - b.row.seq;
}

export function search(call: Call, query: Query, options: Search): Found {
  const { access, limit, ordering, skip, range } = options;
  const found: Found = { hits: [], obstacles: [] };
  if (limit === 0) return found;
  if (range) return searchRange(call, query, options, range);
  if (query.key !== undefined) {
    const row = call.table.rows.get(query.key);
    if (row && !skip?.(row)) examine(call, query, access, row, found);
    return found;
  }

  const { hits } = found;
  const order = hitOrder(ordering ? comparatorOf(ordering) : undefined);
  const path = call.table.rows.plan(query, options);
  const canStop = meetsOrder(path, options);
  const leading = ordering && path.order === 'leading' ? getterOf(ordering[0]!.path) : undefined;
  // An index may give a changed row early, at the place of its other value. So only unchanged rows count towards the
  // limit at which the scan stops.
  let settled = 0;
  let last: Entry | undefined;
  path.scan((row) => {
    if (skip?.(row)) return false;
    const before = hits.length;
    examine(call, query, access, row, found);
    if (hits.length === before) return false;
    if (!canStop) {
      if (hits.length > 2 * limit + 1024) hits.sort(order).length = limit;
      return false;
    }
    if (ordering && row.lock?.change) return false;
    if (!leading) return ++settled >= limit;
    const { value } = hits[before]!;
    if (++settled === limit) last = value;
    return settled > limit && compareValues(leading(value), leading(last!)) !== 0;
  });

  if (ordering || path.order !== 'age') hits.sort(order);
  if (hits.length < limit) return found;
  hits.length = limit;
  const ordered = ordering !== null || options.oldestFirst;
  return {
    hits,
    obstacles: ordered ? found.obstacles.filter((obstacle) => order(obstacle, hits.at(-1)!) < 0) : [],
  };
}

/** Merges the rows that are in their own places with those that have moved, and count as being in their former ones. */
function searchRange(
  call: Call,
  query: Query,
  options: Search,
  { iterations, after, upTo }: PageRange,
): Found {
  const { access, limit } = options;
  const found: Found = { hits: [], obstacles: [] };
  const { hits } = found;
  const order = (a: Hit, b: Hit): number => iterations.placeOf(a.row) - iterations.placeOf(b.row);
  const path = call.table.rows.plan(query, options);
  const inOrder = path.order === 'age';
  path.scan((row) => {
    if (row.seq > upTo) return inOrder;
    if (row.seq > after && !iterations.hasMoved(row)) examine(call, query, access, row, found);
    if (hits.length > 2 * limit + 1024) hits.sort(order).length = limit;
    return inOrder && hits.length >= limit;
  }, after);
  iterations.moved.scan(
    ({ seq, row }) => seq > upTo || (examine(call, query, access, row, found), false),
    after,
  );
  if (!inOrder || iterations.moved.size > 0) hits.sort(order);
  if (hits.length < limit) return found;
  hits.length = limit;
  return { hits, obstacles: found.obstacles.filter((obstacle) => order(obstacle, hits.at(-1)!) < 0) };
}
