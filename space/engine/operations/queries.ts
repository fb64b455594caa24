/** The reads that need every match: readMultiple, count and aggregate. */
import type { Aggregation } from '../../model/aggregation.js';
import type { Filter } from '../../model/filter.js';
import { projectionOf } from '../../model/paths.js';
import type { Entry, Value } from '../../model/values.js';
import { weightOf } from '../../model/weight.js';
import {
  Access,
  type Aggregate,
  type Count,
  type Explain,
  type List,
  mayChange,
} from '../../protocol/data-messages.js';
import type { BodyOf } from '../../protocol/data-request.js';
import type { ResultOf } from '../../protocol/message.js';
import { subtotal } from '../../protocol/query-layouts.js';
import { checkClearForPredicate } from '../isolation/freeze.js';
import { checkForPhantoms, earlierWrite, lockPredicate } from '../isolation/predicates.js';
import { isSerializable, lockModeFor } from '../isolation/visibility.js';
import type { Steps } from '../slicing/slicer.js';
import { type Call, Packed, Wait } from '../state/call.js';
import type { Table } from '../state/table.js';
import { type RowId, meetsOrder } from '../store/store.js';
import type { Context } from './context.js';
import { coverage, forEachMatch, listed, reserve, waitForAll } from './locking.js';
import type { Matches, Obstacle, Search } from './matches.js';
import { search, searchByKey, stillStands } from './search.js';

/** Gives every match, once none is in the way. Nothing is locked yet, since the call may still fail. */
export function* findAll(
  context: Context,
  call: Call,
  filter: Filter,
  options: Search,
): Steps<Matches | Wait> {
  const { access, ordering } = options;
  const query = call.compile(filter);
  const strict = isSerializable(call, access);
  const onlyLooks = call.session.readOnly && !call.txn && !mayChange(call);
  call.locking = access >= Access.shared && !onlyLooks && !call.view;
  if (strict || isShare(call)) checkClearForPredicate(call, query);
  // Only a search that freezes its template, or waits just for earlier commits, is sure to run out of obstacles.
  const endless = !call.locking && access >= Access.shared;
  for (; ; call.repeats ||= endless) {
    const last = call.final && endless;
    const found =
      query.key === undefined
        ? yield* search(context, call, query, options)
        : searchByKey(context, call, query, options);
    const obstacles = strict
      ? found.obstacles
      : found.obstacles.filter((obstacle) => isInTheWay(call, obstacle));
    if (obstacles.length === 0) {
      const covers =
        strict && coverage(query, found.length < found.limit ? null : ordering, found.hits.at(-1));
      return (covers && earlierWrite(call, covers)) || found;
    }
    // New matches could keep this partition's share of a call waiting without end, so from its second wait on, it locks
    // its template too.
    if (
      isShare(call) &&
      call.hasWaited &&
      !call.locksTemplate &&
      obstacles.some(({ kind }) => kind === 'pending')
    ) {
      call.locksTemplate = true;
      lockPredicate(call, query, query.matches);
    }
    const wait = new Wait(lockModeFor(access));
    wait.reserve = yield* reserve(context, call, found, wait);
    if (!found.sliced || obstacles.every((obstacle) => stillStands(call, obstacle, access)))
      return waitForAll(call, wait, obstacles);
    if (last) return wait;
  }
}

/**
 * Whether the call is one partition's share of a call that spans several, and that its caller made outside a
 * transaction.
 */
const isShare = ({ txn }: Call): boolean => txn !== undefined && txn.singleCall && !txn.implicit;

/**
 * A pending match is passed over, unless the call may see other effects of the transaction that wrote it. That is so if
 * this transaction, on being prepared, has freed a lock that the call was waiting for. It is also so for a call that
 * spans partitions, which may find those effects on another.
 */
function isInTheWay(call: Call, { kind, holder }: Obstacle): boolean {
  if (kind !== 'pending' || holder.letThrough?.has(call)) return true;
  return isShare(call) && (holder.singleCall || holder.state === 'prepared');
}

/** Keeps new matches from making an answer untrue, as far as the isolation level requires. */
export function lockTemplate(call: Call, found: Matches, { access, ordering, oldestFirst }: Search): void {
  if (!call.txn || access < Access.shared) return;
  const cut = found.length === found.limit;
  const query = call.query!;
  // If the template names one entry and that is locked, nothing else can come to match.
  if ((query.key !== undefined && found.length === 1) || (cut && !ordering && !oldestFirst)) return;
  if (call.txn.serializable)
    lockPredicate(call, query, coverage(query, cut ? ordering : null, found.hits.at(-1)));
  else if (isShare(call)) checkForPhantoms(call, query);
}

/**
 * Finds the matches and makes the answer, which a limit may still refuse. Only then does it lock what that rests on.
 */
export function* read<R>(
  context: Context,
  call: Call,
  filter: Filter,
  options: Search,
  answer: (found: Matches) => Steps<R>,
): Steps<R | Wait> {
  const { budget, locks } = context;
  const found = yield* findAll(context, call, filter, options);
  if (found instanceof Wait) return found;
  const result = yield* answer(found);
  const cost = isSerializable(call, options.access) ? 1 : 0;
  budget.checkChanges(call.txn, cost, 0);
  // A transaction that is only for this call would give its locks back at once.
  if (call.locking && call.txn && !call.txn.implicit)
    yield* forEachMatch(context, call, found, (row) => locks.acquire(call, row, lockModeFor(options.access)));
  budget.spend(call, cost);
  lockTemplate(call, found, options);
  return result;
}

/** A search for all matches that gives none of them. */
export function everything(access: Access): Search {
  return { access, limit: Infinity, ordering: null, oldestFirst: false, givesEntries: false };
}

export function list(context: Context, call: Call, body: BodyOf<typeof List>): Steps<Entry[] | Wait> {
  const { filter, access, limit, ordering, select, lockedBy } = body;
  const { table } = call;
  const skip = lockedBy ? (id: RowId) => !isLockedBy(table, id, lockedBy.id) : undefined;
  const project = select
    ? projectionOf([...select, ...(ordering?.map(({ path }) => path) ?? [])])
    : undefined;
  const options = {
    access,
    limit,
    ordering,
    oldestFirst: table.shape.definition.fifo,
    givesEntries: true,
    project,
    skip,
  };
  const selected = select && ordering && projectionOf(select);
  return read(context, call, filter, options, ({ hits, weight }) => {
    if (!selected) context.budget.checkResultSize(hits.length, weight);
    let bytes = 0;
    return listed(context, call, hits.length, (at) => {
      if (!selected) return hits[at]!.value;
      const entry = selected(hits[at]!.value);
      context.slicer.meter.left -= 8;
      context.budget.checkResultSize(hits.length, (bytes += weightOf(entry)));
      return entry;
    });
  });
}

function isLockedBy(table: Table, row: RowId, id: string | null): boolean {
  const { owner, readers = [] } = table.holdersOf(row) ?? {};
  const holders = (owner ? [owner] : readers).filter(({ ended }) => !ended);
  return id === null ? holders.length === 0 : holders.some((txn) => txn.id === id);
}

export function count(
  context: Context,
  call: Call,
  { filter, access }: BodyOf<typeof Count>,
): number | Steps<number | Wait> {
  const { table, txn, view } = call;
  const { rows, holders } = table;
  const settled = holders.prepared + holders.releasing === 0 && rows.nextExpiry > table.shared.now;
  const current = view ? !view.kept.has(table) && rows.nextExpiry > view.time : access === Access.committed;
  if (settled && current && !txn?.lockCount && call.compile(filter).matchesAll) return table.size;
  return read(context, call, filter, everything(access), countOf);
}

// eslint-disable-next-line require-yield -- It has the form of an answer that may take long.
function* countOf({ length }: Matches): Steps<number> {
  return length;
}

export function aggregate(
  context: Context,
  call: Call,
  { filter, access, spec }: BodyOf<typeof Aggregate>,
): Steps<Packed | Wait> {
  const options = { ...everything(access), aggregate: spec };
  return read(context, call, filter, options, ({ aggregation }) =>
    packSubtotals(context, call, aggregation!),
  );
}

function* packSubtotals(context: Context, call: Call, aggregation: Aggregation): Steps<Packed> {
  const { groupCount } = aggregation;
  let bytes = 0;
  const subtotals = yield* listed(context, call, groupCount, (at) => {
    const packed = subtotal.pack(aggregation.subtotal(at)) as Value;
    context.slicer.meter.left -= 16;
    context.budget.checkResultSize(groupCount, (bytes += weightOf(packed)));
    return packed;
  });
  return new Packed(subtotals);
}

export function explain(
  _context: Context,
  call: Call,
  { filter, limit, ordering }: BodyOf<typeof Explain>,
): ResultOf<typeof Explain> {
  const { rows, shape, upkeep } = call.table;
  if (upkeep.indexes) throw upkeep.indexes.busy;
  const options = { limit, ordering, oldestFirst: shape.definition.fifo };
  const path = rows.plan(call.compile(filter), options);
  return {
    index: path.fields && [...path.fields],
    sorts: !meetsOrder(path, options),
    candidates: path.count(),
  };
}
