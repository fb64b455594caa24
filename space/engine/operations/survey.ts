/** The reads that need every match: readMultiple, count and aggregate. */
import { Aggregation, type Subtotal } from '../../model/aggregation.js';
import type { Filter } from '../../model/filter.js';
import { projectionOf } from '../../model/paths.js';
import type { Entry } from '../../model/values.js';
import {
  Access,
  type Aggregate,
  type Count,
  type Explain,
  type List,
  type PlanData,
} from '../../protocol/data-messages.js';
import type { ArgsOf } from '../../protocol/message.js';
import { type Call, Wait } from '../call.js';
import { checkForPhantoms, earlierWrite, lockPredicate } from '../locking/predicates.js';
import { meetsOrder, plan } from '../store/planner.js';
import type { Row } from '../store/row.js';
import type { Context } from './context.js';
import { coverage, waitForAll } from './find.js';
import { type Hit, type Obstacle, type Search, search } from './search.js';
import { isStrict, lockModeFor } from './visibility.js';

/** Every match, once none is in the way. Nothing is locked yet: `hold` does that. */
export function survey(call: Call, filter: Filter, demand: Search): Hit[] | Wait {
  const { access, limit, ordering } = demand;
  const query = call.compile(filter);
  const found = search(call, query, demand);
  const strict = isStrict(call, access);
  const obstacles = strict
    ? found.obstacles
    : found.obstacles.filter((obstacle) => isInTheWay(call, obstacle));
  // New matches could keep a share waiting without end, so from its second wait on it locks its template too.
  if (
    isShare(call) &&
    call.dueAt !== 0 &&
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

/** Whether the call is one partition's share of a call that spans several, and that its caller made outside a transaction. */
const isShare = ({ txn }: Call): boolean => txn !== undefined && txn.singleCall && !txn.implicit;

/**
 * A pending match is passed over, unless the call may see that match's other effects: its transaction has
 * freed a lock that the call was waiting for, or the rest of a call that spans partitions may find it elsewhere.
 */
function isInTheWay(call: Call, { kind, row }: Obstacle): boolean {
  if (kind !== 'pending') return true;
  const owner = row.lock!.owner!;
  if (owner.letThrough?.has(call)) return true;
  return isShare(call) && (owner.singleCall || owner.state === 'prepared');
}

/** Keeps a survey's answer true for as long as the isolation demands. */
export function hold(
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

/** Surveys, makes the answer, which may yet be refused, and only then holds what it rests on. */
export function read<R>(
  context: Context,
  call: Call,
  filter: Filter,
  demand: Search,
  answer: (hits: Hit[]) => R,
): R | Wait {
  const hits = survey(call, filter, demand);
  if (hits instanceof Wait) return hits;
  const result = answer(hits);
  if (isStrict(call, demand.access)) context.budget.spend(call, 1);
  hold(context, call, hits, demand);
  return result;
}

export function everything(access: Access): Search {
  return { access, limit: Infinity, ordering: null, oldestFirst: false };
}

export function entriesOf(hits: readonly Hit[], select: string[] | null): Entry[] {
  const values = hits.map(({ value }) => value);
  return select ? values.map(projectionOf(select)) : values;
}

export function list(context: Context, call: Call, args: ArgsOf<typeof List>): Entry[] | Wait {
  const [, , , filter, access, limit, ordering, select, lockedBy] = args;
  const skip = lockedBy ? (row: Row) => !isLockedBy(row, lockedBy[0]) : undefined;
  const demand = { access, limit, ordering, oldestFirst: call.table.shape.definition.fifo, skip };
  return read(context, call, filter, demand, (hits) => {
    context.budget.checkResultCount(hits.length);
    const entries = entriesOf(hits, select);
    context.budget.checkResult(entries);
    return entries;
  });
}

function isLockedBy({ lock }: Row, id: string | null): boolean {
  return id === null ? !lock?.held : (lock?.holders().some((txn) => txn.id === id) ?? false);
}

export function count(
  context: Context,
  call: Call,
  [, , , filter, access]: ArgsOf<typeof Count>,
): number | Wait {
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
  [, , , filter, access, spec]: ArgsOf<typeof Aggregate>,
): Subtotal[] | Wait {
  return read(context, call, filter, everything(access), (hits) => {
    const aggregation = new Aggregation(spec);
    for (const { value } of hits) aggregation.addEntry(value);
    const subtotals = aggregation.subtotals();
    context.budget.checkResult(subtotals);
    return subtotals;
  });
}

export function explain(
  _context: Context,
  call: Call,
  [, , , filter, limit, ordering]: ArgsOf<typeof Explain>,
): PlanData {
  const demand = { limit, ordering, oldestFirst: call.table.shape.definition.fifo };
  const path = plan(call.table, call.compile(filter), demand);
  return {
    index: path.fields && [...path.fields],
    sorts: !meetsOrder(path, demand),
    candidates: path.count(Infinity),
  };
}
