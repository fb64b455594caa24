/** The operations that want some available match: read, take, takeMultiple and a worker's claim. */
import { projectionOf } from '../../model/paths.js';
import type { Entry } from '../../model/values.js';
import { Access, FindFlag, type FindQuery } from '../../protocol/data-messages.js';
import { IN_DOUBT_GRACE_MS } from '../../protocol/timing.js';
import { checkClearForPredicate } from '../isolation/freeze.js';
import { earlierWrite, lockPredicate } from '../isolation/predicates.js';
import { isSerializable, lockModeFor } from '../isolation/visibility.js';
import type { Steps } from '../slicing/slicer.js';
import { type Call, Wait } from '../state/call.js';
import { REMOVAL } from '../state/row.js';
import type { Query } from '../store/query.js';
import { type RowId, Side } from '../store/store.js';
import type { Context } from './context.js';
import { coverage, forEachMatch, listed, reserve, waitForAll } from './locking.js';
import type { Matches, Obstacle, Search } from './matches.js';
import { search, searchByKey, stillStands } from './search.js';
import { hasPassedFreed, searchAll, searchAvailable, searchChanged } from './take-search.js';

/** A peek's entries are cut down to their ordering fields, so this looks like any other match to its caller. */
const PLACEHOLDER_MATCH: Entry = {};

export function* find(context: Context, call: Call, request: FindQuery): Steps<Entry[] | Wait> {
  const { access, flags, ordering } = request;
  const found = yield* acquire(context, call, request);
  if (found instanceof Wait) return found;
  const { hits } = found;
  if (hits.length === 0) return mustLookAgain(call, access, flags) ? [PLACEHOLDER_MATCH] : [];
  if (hits.length === 1 && !call.peeks) return [hits[0]!.value];
  // What has been taken must be answered, so only a peek may still give way.
  if (!call.peeks) return hits.map(({ value }) => value);
  const project = projectionOf(ordering?.map(({ path }) => path) ?? []);
  return yield* listed(context, call, hits.length, (at) => project(hits[at]!.value));
}

/**
 * A watch that has waited for a lock can't answer "none", since the holder may have moved the entry to a partition that
 * had already answered. It reports a match instead, and its caller, finding none, asks all again.
 */
function mustLookAgain(call: Call, access: Access, flags: number): boolean {
  const waited = call.hasWaited && !call.final;
  return waited && call.peeks && (access !== Access.take || (flags & FindFlag.ifExists) !== 0);
}

export function* acquire(context: Context, call: Call, request: FindQuery): Steps<Matches | Wait> {
  const { access, flags, limit, ordering } = request;
  const { table } = call;
  const query = call.compile(request.filter);
  const peek = (call.peeks = (flags & FindFlag.peek) !== 0);
  const takes = access === Access.take;
  const strict =
    (flags & (FindFlag.peek | FindFlag.scattered)) === 0 && isSerializable(call, access) && limit > 0;
  const skip = flags & FindFlag.worker && !table.grouped ? (id: RowId) => table.isBackingOff(id) : undefined;
  // A peek keeps only what orders its hits, and what says which group they are in.
  const project = peek
    ? projectionOf([table.shape.definition.routing, ...(ordering ?? []).map(({ path }) => path)])
    : undefined;
  const options = {
    project,
    access,
    limit,
    ordering,
    oldestFirst: table.shape.definition.fifo,
    givesEntries: true,
    skip,
  };
  call.locking = !peek && (takes || (access >= Access.shared && call.txn !== undefined));
  if (strict) checkClearForPredicate(call, query);

  for (; ; call.repeats ||= !call.locking) {
    // A freeze keeps new obstacles away. Without one there may always be more, so the timeout must end the searches.
    const last = call.final && !call.locking;
    let found: Matches;
    if (query.key !== undefined && !(takes && table.grouped))
      found = searchByKey(context, call, query, options);
    else if (takes) found = yield* searchToTake(context, call, query, options, { strict, flags });
    else found = yield* search(context, call, query, options);
    if (call.locking && hasPassedFreed(call, options, found)) continue;
    // An answer that is short, or ordered, also says that there are no other matches, or none before these.
    const exhaustive = strict && (found.length < limit || ordering !== null);
    if (limit > 0 && (found.length === 0 || exhaustive) && !call.view) {
      if (found.sliced && !call.locking)
        found.obstacles = found.obstacles.filter((one) => mustWaitFor(context, call, request, one, false));
      if (found.sliced && hasLostObstacle(call, found, access)) {
        if (last) return new Wait(lockModeFor(access));
        continue;
      }
      const wait = waitFor(context, call, request, found, exhaustive);
      // A match that has come during the search won't wake the call any more. And a take's peek, which neither freezes
      // nor looks ahead, can't say that there was none at any one moment.
      if (found.stale && found.length === 0 && (wait || (takes && peek))) {
        if (!wait && (last || call.repeats)) return searchChanged(context, call, options, found);
        if (!last) continue;
      }
      if (wait && found.length > 0) {
        const obstacles = found.obstacles.filter((obstacle) =>
          mustWaitFor(context, call, request, obstacle, exhaustive),
        );
        wait.reserve = yield* reserve(context, call, found, wait);
        if (found.sliced && hasLostObstacle(call, found, access)) continue;
        return waitForAll(call, wait, obstacles);
      }
      if (wait) return wait;
    }

    if (!peek) context.budget.checkResultSize(found.length, found.weight);
    const covers = exhaustive
      ? coverage(query, found.length < limit ? null : ordering, found.hits.at(-1))
      : undefined;
    const queued = covers && earlierWrite(call, covers);
    if (queued) return queued;
    const cost = (takes && !peek ? found.length : 0) + (covers ? 1 : 0);
    if (call.txn) context.budget.checkChanges(call.txn, cost, 0);
    if (call.locking && found.length === 1) lockHit(context, call, found, 0, access);
    else if (call.locking)
      yield* forEachMatch(context, call, found, (_, at) => lockHit(context, call, found, at, access));
    if (call.txn && cost > 0) context.budget.spend(call, cost);
    if (covers) lockPredicate(call, query, covers);
    return found;
  }
}

function lockHit({ locks }: Context, call: Call, { hits }: Matches, at: number, access: Access): void {
  const { id, value } = hits[at]!;
  const row = call.table.row(id);
  if (!row.lock?.change) row.knownValue = value;
  if (access === Access.take) locks.put(call, row, REMOVAL);
  else locks.acquire(call, row, lockModeFor(access));
}

/** A take looks at the entries that it can't have only if it has found too few others, and might have to wait for them. */
function* searchToTake(
  context: Context,
  call: Call,
  query: Query,
  options: Search,
  { strict, flags }: { strict: boolean; flags: number },
): Steps<Matches> {
  if (query.key !== undefined || (strict && options.ordering))
    return yield* searchAll(context, call, query, options);
  const found = yield* searchAvailable(context, call, query, options);
  const mayWait = (flags & FindFlag.ifExists) !== 0 || call.table.holders.prepared > 0;
  if (strict ? found.length < options.limit : found.length === 0 && mayWait)
    return yield* searchAll(context, call, query, options);
  found.obstacles = [];
  return found;
}

/** Whether an obstacle has gone during the search. The call must then search again, as if it had waited for that. */
function hasLostObstacle(call: Call, { obstacles }: Matches, access: Access): boolean {
  const lost = !obstacles.every((obstacle) => stillStands(call, obstacle, access));
  call.hasWaited ||= lost;
  return lost;
}

/** Gives what to wait for, or undefined if the hits are already the answer. With hits, its rows are left to be added. */
function waitFor(
  context: Context,
  call: Call,
  request: FindQuery,
  found: Matches,
  exhaustive: boolean,
): Wait | undefined {
  const { access, flags } = request;
  const blocking = (flags & FindFlag.wait) !== 0 && !call.final && found.length === 0;
  // If only one row can match, a blocking call waits for that row's lock, just as a call by id does.
  const single = call.query!.key !== undefined;
  const obstacles = found.obstacles.filter(
    (obstacle) =>
      (blocking && single && obstacle.kind === 'locked') ||
      mustWaitFor(context, call, request, obstacle, exhaustive),
  );
  if (obstacles.length === 0 && !blocking) return undefined;

  const wait = new Wait(lockModeFor(access));
  wait.takes = access === Access.take;
  if (found.length > 0) return wait;
  wait.needs = single ? 'all' : blocking && access === Access.take ? 'none' : 'any';
  wait.watch = {
    consumes: access >= Access.exclusive,
    scattered: (flags & FindFlag.scattered) !== 0 && !call.onlyWait,
  };
  if (wait.needs === 'none')
    return waitForAll(
      call,
      wait,
      obstacles.filter(({ kind }) => kind === 'doubt'),
    );
  // If just one row is in the way, the call needs that row, and so waits for all its holders.
  const oneRow = obstacles.length > 0 && obstacles.every(({ id }) => id === obstacles[0]!.id);
  if (oneRow && !wait.watch.scattered) wait.needs = 'all';
  // Waiting on one row of each holder is enough to hear when that holder ends.
  const byHolder = new Map(
    obstacles.map((obstacle) => [call.table.row(obstacle.id).lock!.holders()[0], obstacle]),
  );
  return waitForAll(call, wait, [...byHolder.values()]);
}

/** Whether a call that has found too few matches has to wait for one that it can't have yet, rather than go without. */
function mustWaitFor(
  { runtime }: Context,
  call: Call,
  { access, flags }: FindQuery,
  { kind, id, side, holder }: Obstacle,
  exhaustive: boolean,
): boolean {
  const takes = access === Access.take;
  if (flags & FindFlag.ifExists) return true;
  if (exhaustive) {
    // A take among the steps of an atomic skips what users' transactions have locked, as a take outside one does.
    const holders = call.table.row(id).lock!.holders();
    if (!takes || !call.txn!.singleCall || holders.every(({ singleCall }) => singleCall)) return true;
  }
  if (kind === 'pending') return false;
  // A read waits for a locked match, and a take looks for another.
  if (kind === 'locked') return !takes;
  // What is left is a prepared change, which is waited for as long as there is time.
  if (!call.final) return true;
  // Once the time is up, waiting means failing. A read fails, as it would on any locked match.
  if (side === Side.committed) return !takes;
  // If only the new value matches, "none" is still true unless the commit has already resolved. That takes the whole
  // grace period while this partition hasn't heard of it, and half of it leaves a margin.
  return runtime.now() - holder.preparedAt >= IN_DOUBT_GRACE_MS / 2;
}
