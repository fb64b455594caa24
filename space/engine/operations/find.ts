/** The operations that want some available match: read, take, takeMultiple and a worker's claim. */
import type { Filter } from '../../model/filter.js';
import { type Ordering, comparatorOf } from '../../model/ordering.js';
import { projectionOf } from '../../model/paths.js';
import type { Entry } from '../../model/values.js';
import { Access, type Find, FindFlag } from '../../protocol/data-messages.js';
import type { ArgsOf } from '../../protocol/message.js';
import { IN_DOUBT_GRACE_MS } from '../../protocol/timing.js';
import { type Call, Wait } from '../call.js';
import { earlierWrite, lockPredicate } from '../locking/predicates.js';
import type { Query } from '../store/query.js';
import { REMOVAL, type Row } from '../store/row.js';
import type { Context } from './context.js';
import { searchGroups } from './fifo-groups.js';
import { type Found, type Hit, type Obstacle, type Search, search } from './search.js';
import { isStrict, lockModeFor } from './visibility.js';

interface Wish {
  readonly filter: Filter;
  readonly access: Access;
  readonly flags: number;
  readonly limit: number;
  readonly ordering: Ordering | null;
}

export function find(context: Context, call: Call, args: ArgsOf<typeof Find>): Entry[] | Wait {
  const [, , , filter, access, flags, limit, ordering] = args;
  const hits = acquire(context, call, { filter, access, flags, limit, ordering });
  if (hits instanceof Wait) return hits;
  if (hits.length === 0 && mustLookAgain(call, access, flags)) return [{}];
  const values = hits.map(({ value }) => value);
  return flags & FindFlag.peek ? values.map(projectionOf(ordering?.map(([path]) => path) ?? [])) : values;
}

/**
 * A watch that has waited for a lock can't say "none": the holder may have moved the entry to a partition
 * that had already answered. It reports a match instead, and its caller, finding none, asks all again.
 */
function mustLookAgain(call: Call, access: Access, flags: number): boolean {
  const waited = call.dueAt !== 0 && !call.final;
  return waited && call.peeks && (access !== Access.take || (flags & FindFlag.ifExists) !== 0);
}

const isBackingOff = (row: Row): boolean => row.backingOff;

/** The head of a busy queue is all locked. Those entries matter only if too few others are found. */
function searchToTake(call: Call, query: Query, demand: Search): Found {
  if (call.table.groups) return searchGroups(call, query, demand);
  if (query.key !== undefined || demand.ordering) return search(call, query, demand);
  let passed = false;
  const skip = (row: Row): boolean => {
    const owner = row.lock?.owner;
    return owner !== undefined && owner !== call.txn ? (passed = true) : (demand.skip?.(row) ?? false);
  };
  const { access, limit, oldestFirst } = demand;
  const found = search(call, query, { access, limit, ordering: null, oldestFirst, skip });
  return passed && found.hits.length < limit ? search(call, query, demand) : found;
}

export function acquire(context: Context, call: Call, wish: Wish): Hit[] | Wait {
  const { access, flags, limit, ordering } = wish;
  const { table } = call;
  const query = call.compile(wish.filter);
  const demand = {
    access,
    limit,
    ordering,
    oldestFirst: table.shape.definition.fifo,
    skip: flags & FindFlag.worker ? isBackingOff : undefined,
  };
  const found = access === Access.take ? searchToTake(call, query, demand) : search(call, query, demand);
  const { hits } = found;
  const peek = (call.peeks = (flags & FindFlag.peek) !== 0);
  // A serializable answer that isn't simply "these will do" says that there are no others, or none before.
  const exhaustive =
    (flags & (FindFlag.peek | FindFlag.scattered)) === 0 &&
    isStrict(call, access) &&
    limit > 0 &&
    (hits.length < limit || ordering !== null);

  if (limit > 0 && (hits.length === 0 || exhaustive)) {
    const wait = waitFor(context, call, query, wish, found, exhaustive);
    if (wait) return wait;
  }
  if (hits.length > 1 && !peek) context.budget.checkResult(hits.map(({ value }) => value));
  const covers = exhaustive ? coverage(query, hits.length < limit ? null : ordering, hits.at(-1)) : undefined;
  const turn = covers && earlierWrite(call, covers);
  if (turn) return turn;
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

/** The values that would have changed an answer: the matches, up to the last one given if it was cut off. */
export function coverage(
  query: Query,
  cutBy: Ordering | null,
  last: Hit | undefined,
): (value: Entry) => boolean {
  if (!cutBy || !last) return query.matches;
  const compare = comparatorOf(cutBy);
  return (value) => query.matches(value) && compare(value, last.value) <= 0;
}

/** What to wait for when the hits are not yet the answer; undefined if they are. */
function waitFor(
  context: Context,
  call: Call,
  query: Query,
  wish: Wish,
  found: Found,
  exhaustive: boolean,
): Wait | undefined {
  const { access, flags } = wish;
  const certain = exhaustive || (flags & FindFlag.ifExists) !== 0;
  const patient = (flags & FindFlag.wait) !== 0 && !call.final && found.hits.length === 0;
  // A take among the steps of an atomic call passes over what transactions have locked, as a plain one does.
  const passes = access === Access.take && call.txn?.singleCall && (flags & FindFlag.ifExists) === 0;
  const matters = ({ kind, row, value }: Obstacle): boolean => {
    if (certain && (!passes || row.lock!.holders().every((holder) => holder.singleCall))) return true;
    if (kind === 'pending') return false;
    if (access !== Access.take && (kind === 'locked' || value === row.value)) return true;
    if (kind === 'locked') return false;
    // Out of time, "none" is still true unless a commit that has resolved made a match.
    return (
      !call.final ||
      (value !== row.value && context.runtime.now() - row.lock!.owner!.preparedAt >= IN_DOUBT_GRACE_MS / 2)
    );
  };
  // Only one row can match, so a patient call waits for its lock as surely as a call by id.
  const single = query.key !== undefined;
  const obstacles = found.obstacles.filter(
    (obstacle) => matters(obstacle) || (patient && single && obstacle.kind === 'locked'),
  );
  if (obstacles.length === 0 && !patient) return undefined;

  const wait = new Wait(lockModeFor(access));
  wait.takes = access === Access.take;
  if (found.hits.length > 0) return waitForAll(wait, obstacles, found.hits);
  wait.needs = single ? 'all' : patient && access === Access.take ? 'none' : 'any';
  wait.watch = {
    exclusive: access >= Access.exclusive,
    scattered: (flags & FindFlag.scattered) !== 0 && !call.onlyWait,
  };
  if (wait.needs === 'none')
    return waitForAll(
      wait,
      obstacles.filter(({ kind }) => kind === 'doubt'),
      [],
    );
  // With one row in the way there is no other way out, however many hold it.
  const oneRow = obstacles.length > 0 && obstacles.every(({ row }) => row === obstacles[0]!.row);
  if (oneRow && !wait.watch.scattered) wait.needs = 'all';
  // One row of each holder tells when that holder has ended.
  const byHolder = new Map(obstacles.map((obstacle) => [obstacle.row.lock!.holders()[0], obstacle]));
  return waitForAll(wait, [...byHolder.values()], []);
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
