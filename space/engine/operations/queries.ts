/** The reads that need every match: readMultiple, count and aggregate. */
import { Aggregation, type Subtotal } from '../../model/aggregation.js';
import type { Filter } from '../../model/filter.js';
import { projectionOf } from '../../model/paths.js';
import type { Entry } from '../../model/values.js';
import { Access, type Aggregate, type Count, type Explain, type List } from '../../protocol/data-messages.js';
import type { BodyOf } from '../../protocol/data-request.js';
import type { ResultOf } from '../../protocol/message.js';
import { checkForPhantoms, earlierWrite, lockPredicate } from '../isolation/predicates.js';
import { isSerializable, lockModeFor } from '../isolation/visibility.js';
import { type Call, Wait } from '../state/call.js';
import type { Row } from '../state/row.js';
import { meetsOrder } from '../store/store.js';
import type { Context } from './context.js';
import { coverage, waitForAll } from './find.js';
import { type Hit, type Obstacle, type Search, search } from './search.js';

/**
 * Gives every match, once none is in the way. Nothing is locked yet, since the call may still fail; `lockMatches` does
 * that.
 */
export function findAll(call: Call, filter: Filter, options: Search): Hit[] | Wait {
  const { access, limit, ordering } = options;
  const query = call.compile(filter);
  const found = search(call, query, options);
  const strict = isSerializable(call, access);
  const obstacles = strict
    ? found.obstacles
    : found.obstacles.filter((obstacle) => isInTheWay(call, obstacle));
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
  if (obstacles.length > 0)
    return waitForAll(new Wait(lockModeFor(access)), obstacles, access < Access.shared ? [] : found.hits);
  if (!strict) return found.hits;
  return (
    earlierWrite(call, coverage(query, found.hits.length < limit ? null : ordering, found.hits.at(-1))) ??
    found.hits
  );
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
function isInTheWay(call: Call, { kind, row }: Obstacle): boolean {
  if (kind !== 'pending') return true;
  const owner = row.lock!.owner!;
  if (owner.letThrough?.has(call)) return true;
  return isShare(call) && (owner.singleCall || owner.state === 'prepared');
}

/** Takes the locks that keep an answer true for as long as the isolation level requires. */
export function lockMatches(
  { locks }: Context,
  call: Call,
  hits: readonly Hit[],
  { access, limit, ordering, oldestFirst }: Search,
): void {
  if (!call.txn || access < Access.shared) return;
  for (const { row } of hits) locks.acquire(call, row, lockModeFor(access));
  const cut = hits.length === limit;
  const query = call.query!;
  // If the template names one entry and that is locked, nothing else can come to match.
  if ((query.key !== undefined && hits.length === 1) || (cut && !ordering && !oldestFirst)) return;
  if (call.txn.serializable) lockPredicate(call, query, coverage(query, cut ? ordering : null, hits.at(-1)));
  else if (isShare(call)) checkForPhantoms(call, query);
}

/**
 * Finds the matches and makes the answer, which a limit may still refuse. Only then does it lock what that rests on.
 */
export function read<R>(
  context: Context,
  call: Call,
  filter: Filter,
  options: Search,
  answer: (hits: Hit[]) => R,
): R | Wait {
  const hits = findAll(call, filter, options);
  if (hits instanceof Wait) return hits;
  const result = answer(hits);
  if (isSerializable(call, options.access)) context.budget.spend(call, 1);
  lockMatches(context, call, hits, options);
  return result;
}

export function everything(access: Access): Search {
  return { access, limit: Infinity, ordering: null, oldestFirst: false };
}

export function entriesOf(hits: readonly Hit[], select: string[] | null): Entry[] {
  const values = hits.map(({ value }) => value);
  return select ? values.map(projectionOf(select)) : values;
}

export function list(context: Context, call: Call, body: BodyOf<typeof List>): Entry[] | Wait {
  const { filter, access, limit, ordering, select, lockedBy } = body;
  const skip = lockedBy ? (row: Row) => !isLockedBy(row, lockedBy.id) : undefined;
  const options = { access, limit, ordering, oldestFirst: call.table.shape.definition.fifo, skip };
  return read(context, call, filter, options, (hits) => {
    context.budget.checkResultCount(hits.length);
    const entries = entriesOf(hits, select);
    context.budget.checkResult(entries);
    return entries;
  });
}

function isLockedBy({ lock }: Row, id: string | null): boolean {
  return id === null ? !lock?.held : (lock?.holders().some((txn) => txn.id === id) ?? false);
}

export function count(context: Context, call: Call, { filter, access }: BodyOf<typeof Count>): number | Wait {
  if (
    access === Access.committed &&
    !call.txn?.rows.length &&
    call.table.prepared === 0 &&
    call.compile(filter).matchesAll
  ) {
    return call.table.size;
  }
  return read(context, call, filter, everything(access), (hits) => hits.length);
}

export function aggregate(
  context: Context,
  call: Call,
  { filter, access, spec }: BodyOf<typeof Aggregate>,
): Subtotal[] | Wait {
  return read(context, call, filter, everything(access), (hits) => {
    const aggregation = new Aggregation(spec);
    for (const { value } of hits) aggregation.addEntry(value);
    const subtotals = aggregation.subtotals();
    context.budget.checkResult(subtotals.map((subtotal) => Object.values(subtotal)));
    return subtotals;
  });
}

export function explain(
  _context: Context,
  call: Call,
  { filter, limit, ordering }: BodyOf<typeof Explain>,
): ResultOf<typeof Explain> {
  const options = { limit, ordering, oldestFirst: call.table.shape.definition.fifo };
  const path = call.table.rows.plan(call.compile(filter), options);
  return {
    index: path.fields && [...path.fields],
    sorts: !meetsOrder(path, options),
    candidates: path.count(Infinity),
  };
}
