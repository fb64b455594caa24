/** The operations that want some available match: read, take, takeMultiple and a worker's claim. */
import { type Ordering, comparatorOf } from '../../model/ordering.js';
import { projectionOf } from '../../model/paths.js';
import type { Entry } from '../../model/values.js';
import { Access, FindFlag, type FindQuery } from '../../protocol/data-messages.js';
import { IN_DOUBT_GRACE_MS } from '../../protocol/timing.js';
import { earlierWrite, lockPredicate } from '../isolation/predicates.js';
import { isSerializable, lockModeFor } from '../isolation/visibility.js';
import { type Call, Wait } from '../state/call.js';
import { REMOVAL, type Row } from '../state/row.js';
import type { Query } from '../store/query.js';
import type { Context } from './context.js';
import { searchGroups } from './fifo-groups.js';
import { type Found, type Hit, type Obstacle, type Search, search } from './search.js';

/** A peek's entries are cut down to their ordering fields, so this looks like any other match to its caller. */
const PLACEHOLDER_MATCH: Entry = {};

export function find(context: Context, call: Call, request: FindQuery): Entry[] | Wait {
  const { access, flags, ordering } = request;
  const hits = acquire(context, call, request);
  if (hits instanceof Wait) return hits;
  if (hits.length === 0 && mustLookAgain(call, access, flags)) return [PLACEHOLDER_MATCH];
  const values = hits.map(({ value }) => value);
  return flags & FindFlag.peek ? values.map(projectionOf(ordering?.map(({ path }) => path) ?? [])) : values;
}

/**
 * A watch that has waited for a lock can't answer "none", since the holder may have moved the entry to a partition that
 * had already answered. It reports a match instead, and its caller, finding none, asks all again.
 */
function mustLookAgain(call: Call, access: Access, flags: number): boolean {
  const waited = call.hasWaited && !call.final;
  return waited && call.peeks && (access !== Access.take || (flags & FindFlag.ifExists) !== 0);
}

const isBackingOff = (row: Row): boolean => row.backingOff;

/**
 * The oldest entries of a busy queue are all locked, so the search first skips locked entries. It looks at them only if
 * it finds too few others.
 */
function searchToTake(call: Call, query: Query, options: Search): Found {
  if (call.table.grouped) return searchGroups(call, query, options);
  if (query.key !== undefined || options.ordering) return search(call, query, options);
  let skipped = false;
  const skip = (row: Row): boolean => {
    const owner = row.lock?.owner;
    return owner !== undefined && owner !== call.txn ? (skipped = true) : (options.skip?.(row) ?? false);
  };
  const { access, limit, oldestFirst } = options;
  const found = search(call, query, { access, limit, ordering: null, oldestFirst, skip });
  return skipped && found.hits.length < limit ? search(call, query, options) : found;
}

export function acquire(context: Context, call: Call, request: FindQuery): Hit[] | Wait {
  const { access, flags, limit, ordering } = request;
  const { table } = call;
  const query = call.compile(request.filter);
  const options = {
    access,
    limit,
    ordering,
    oldestFirst: table.shape.definition.fifo,
    skip: flags & FindFlag.worker ? isBackingOff : undefined,
  };
  const found = access === Access.take ? searchToTake(call, query, options) : search(call, query, options);
  const { hits } = found;
  const peek = (call.peeks = (flags & FindFlag.peek) !== 0);
  // An answer that is short, or ordered, also says that there are no other matches, or none before these.
  const exhaustive =
    (flags & (FindFlag.peek | FindFlag.scattered)) === 0 &&
    isSerializable(call, access) &&
    limit > 0 &&
    (hits.length < limit || ordering !== null);

  if (limit > 0 && (hits.length === 0 || exhaustive)) {
    const wait = waitFor(context, call, query, request, found, exhaustive);
    if (wait) return wait;
  }
  if (hits.length > 1 && !peek) context.budget.checkResult(hits.map(({ value }) => value));
  const covers = exhaustive ? coverage(query, hits.length < limit ? null : ordering, hits.at(-1)) : undefined;
  const queued = covers && earlierWrite(call, covers);
  if (queued) return queued;
  const takes = access === Access.take && !peek ? hits.length : 0;
  if (call.txn && (takes > 0 || covers)) context.budget.spend(call, takes + (covers ? 1 : 0));
  if (covers) lockPredicate(call, query, covers);
  if (peek || access < Access.shared) return hits;
  for (const { row } of hits) {
    if (access === Access.take) context.locks.put(call, row, REMOVAL);
    else context.locks.acquire(call, row, lockModeFor(access));
  }
  return hits;
}

/**
 * Gives a test for the values that would have changed an answer. If a limit cut it off, later matches wouldn't have.
 */
export function coverage(
  query: Query,
  cutBy: Ordering | null,
  last: Hit | undefined,
): (value: Entry) => boolean {
  if (!cutBy || !last) return query.matches;
  const compare = comparatorOf(cutBy);
  return (value) => query.matches(value) && compare(value, last.value) <= 0;
}

/** Gives what to wait for, or undefined if the hits are already the answer. */
function waitFor(
  context: Context,
  call: Call,
  query: Query,
  request: FindQuery,
  found: Found,
  exhaustive: boolean,
): Wait | undefined {
  const { access, flags } = request;
  const blocking = (flags & FindFlag.wait) !== 0 && !call.final && found.hits.length === 0;
  // If only one row can match, a blocking call waits for that row's lock, just as a call by id does.
  const single = query.key !== undefined;
  const obstacles = found.obstacles.filter(
    (obstacle) =>
      (blocking && single && obstacle.kind === 'locked') ||
      mustWaitFor(context, call, request, obstacle, exhaustive),
  );
  if (obstacles.length === 0 && !blocking) return undefined;

  const wait = new Wait(lockModeFor(access));
  wait.takes = access === Access.take;
  if (found.hits.length > 0) return waitForAll(wait, obstacles, found.hits);
  wait.needs = single ? 'all' : blocking && access === Access.take ? 'none' : 'any';
  wait.watch = {
    consumes: access >= Access.exclusive,
    scattered: (flags & FindFlag.scattered) !== 0 && !call.onlyWait,
  };
  if (wait.needs === 'none')
    return waitForAll(
      wait,
      obstacles.filter(({ kind }) => kind === 'doubt'),
      [],
    );
  // If just one row is in the way, the call needs that row, and so waits for all its holders.
  const oneRow = obstacles.length > 0 && obstacles.every(({ row }) => row === obstacles[0]!.row);
  if (oneRow && !wait.watch.scattered) wait.needs = 'all';
  // Waiting on one row of each holder is enough to hear when that holder ends.
  const byHolder = new Map(obstacles.map((obstacle) => [obstacle.row.lock!.holders()[0], obstacle]));
  return waitForAll(wait, [...byHolder.values()], []);
}

/** Whether a call that has found too few matches has to wait for one that it can't have yet, rather than go without. */
function mustWaitFor(
  { runtime }: Context,
  call: Call,
  { access, flags }: FindQuery,
  { kind, row, value }: Obstacle,
  exhaustive: boolean,
): boolean {
  const takes = access === Access.take;
  if (flags & FindFlag.ifExists) return true;
  if (exhaustive) {
    // A take among the steps of an atomic skips what users' transactions have locked, as a take outside one does.
    const skips = takes && call.txn!.singleCall && !row.lock!.holders().every((holder) => holder.singleCall);
    if (!skips) return true;
  }
  if (kind === 'pending') return false;
  // A read waits for a locked match, and a take looks for another.
  if (kind === 'locked') return !takes;
  // What is left is a prepared change, which is waited for as long as there is time.
  if (!call.final) return true;
  // Once the time is up, waiting means failing. A read fails, as it would on any locked match.
  if (value === row.value) return !takes;
  // If only the new value matches, "none" is still true unless the commit has already resolved. That takes the whole
  // grace period while this partition hasn't heard of it, and half of it leaves a margin.
  return runtime.now() - row.lock!.owner!.preparedAt >= IN_DOUBT_GRACE_MS / 2;
}

export function waitForAll(wait: Wait, obstacles: readonly Obstacle[], reserve: readonly Hit[]): Wait {
  const rows = new Set<Row>();
  for (const { row, kind } of obstacles) {
    if (kind === 'doubt') wait.addDoubt(row);
    else rows.add(row);
  }
  wait.rows = [...rows];
  wait.reserve = reserve.map(({ row }) => row);
  return wait;
}
