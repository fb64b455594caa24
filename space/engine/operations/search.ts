/** Finds the matches of a query that a call can have, and those that stand in its way. It changes nothing. */
import { compareValues } from '../../model/compare.js';
import { type Getter, getterOf } from '../../model/paths.js';
import type { Value } from '../../model/values.js';
import type { Access } from '../../protocol/data-messages.js';
import { IntList } from '../collections/int-list.js';
import { IntSet } from '../collections/int-set.js';
import { isInDoubt, isLocked } from '../isolation/visibility.js';
import type { Steps } from '../slicing/slicer.js';
import { sorted } from '../slicing/sort.js';
import type { Call } from '../state/call.js';
import type { Query } from '../store/query.js';
import { type AccessPath, NO_ROW, type RowId, type TableStore, meetsOrder } from '../store/store.js';
import { type Context, giveWay } from './context.js';
import type { Matches, Obstacle, Search } from './matches.js';
import { Scan } from './scan.js';

/** More rows than this are put in order by a walk over the table, rather than by a sort on the heap. */
const MAX_SORTED_ROWS = 100_000;

/** Says when a walk along a path that has the search's order has met enough hits. */
export class Enough {
  readonly #scan: Scan;
  readonly #canStop: boolean;
  readonly #leading: Getter | undefined;
  #settled = 0;
  #last: Value | undefined;

  constructor(scan: Scan, path: AccessPath) {
    const { ordering } = scan.search;
    this.#scan = scan;
    this.#canStop = meetsOrder(path, scan.search);
    this.#leading = ordering && path.order === 'leading' ? getterOf(ordering[0]!.path) : undefined;
  }

  /** It is told of each hit that the path gives. */
  after(id: RowId): boolean {
    const { search, table, matches, value } = this.#scan;
    // An index may give a changed row early, at the place of its other value. So only unchanged rows count.
    if (!this.#canStop || (search.ordering && table.holdersOf(id)?.change)) return false;
    if (!this.#leading) return ++this.#settled >= matches.limit;
    if (++this.#settled === matches.limit) this.#last = this.#leading(value);
    return this.#settled > matches.limit && compareValues(this.#leading(value), this.#last) !== 0;
  }
}

/** A search for a template that names its entry never takes long. */
export function searchByKey(context: Context, call: Call, query: Query, options: Search): Matches {
  const scan = new Scan(context, call, query, options);
  if (options.limit > 0) scan.lookUp(query.key!);
  return scan.matches;
}

export function* search(context: Context, call: Call, query: Query, options: Search): Steps<Matches> {
  if (query.key !== undefined || options.limit === 0) return searchByKey(context, call, query, options);
  const scan = new Scan(context, call, query, options);
  const { table, matches, meter } = scan;
  const { range } = options;
  const path = table.rows.plan(query, options);
  const enough = new Enough(scan, path);
  const upTo = path.order === 'age' ? Math.min(range?.upTo ?? Infinity, table.rows.lastSeq) : Infinity;
  // No index leads to the former places of the rows that have moved.
  const moved: RowId[] = [];
  range?.iterations?.moved.scan(({ seq, id }) => seq > range.upTo || moved.push(id) < 0, range.after);
  try {
    for (const id of moved) if (scan.isFirstVisit(id, true) && scan.look(id) === 'hit') scan.keep();
    const rows = path.open(range?.after);
    for (let id = rows.next(); id !== NO_ROW && table.rows.seqOf(id) <= upTo; id = rows.next()) {
      if (
        !scan.isSuperseded(id) &&
        scan.isFirstVisit(id, mayRepeat(scan, path, id)) &&
        scan.look(id) === 'hit'
      ) {
        scan.keep();
        if (enough.after(id)) break;
      }
      if (matches.overfull) yield* cut(scan);
      if (--meter.left <= 0) yield* scan.pause();
    }
    const copies = call.view?.kept.get(table)?.store;
    if (copies) yield* searchCopies(scan, copies);
    scan.looksAhead = false;
    if (matches.needsCut) yield* cut(scan);
    if (matches.rows && path.order !== 'age') matches.rows = yield* inOrderOfAge(context, scan, matches.rows);
  } finally {
    scan.close();
  }
  matches.settleObstacles();
  return matches;
}

export function mayRepeat({ table }: Scan, { repeats }: AccessPath, id: RowId): boolean {
  return repeats === 'any' || (repeats === 'pending' && table.holdersOf(id)?.change !== undefined);
}

export function* cut(scan: Scan): Steps {
  for (const gate of scan.matches.cut()) {
    scan.watch();
    yield gate;
    scan.check();
  }
}

/** Looks at the values that a view has kept, except for those whose rows were looked at before they changed. */
function* searchCopies(scan: Scan, copies: TableStore): Steps {
  const { matches, meter, search } = scan;
  const rows = copies.scan(search.range?.after);
  const upTo = Math.min(search.range?.upTo ?? Infinity, copies.lastSeq);
  for (let id = rows.next(), hits = 0; id !== NO_ROW && copies.seqOf(id) <= upTo; id = rows.next()) {
    if (scan.isFirstVisit(~copies.tagOf(id), true) && scan.lookAtCopy(copies, id) === 'hit') {
      scan.keep();
      if (!search.ordering && ++hits >= matches.limit) return;
    }
    if (matches.overfull) yield* cut(scan);
    if (--meter.left <= 0) yield* scan.pause();
  }
}

/** Entries are changed oldest first, whichever index led to them, so that events come in that order. */
function* inOrderOfAge(context: Context, scan: Scan, ids: IntList): Steps<IntList> {
  const { table, meter, call } = scan;
  const { rows } = table;
  const ordered = new IntList();
  if (ids.length <= MAX_SORTED_ROWS) {
    const list = Array.from({ length: ids.length }, (_, at) => ids.at(at));
    const pause = (): undefined => ((scan.matches.sliced = true), giveWay(context, call));
    for (const id of yield* sorted(list, (a, b) => rows.seqOf(a) - rows.seqOf(b), meter, pause))
      ordered.push(id);
    return ordered;
  }
  const members = new IntSet();
  for (let at = 0; at < ids.length; at++) {
    members.add(ids.at(at));
    if (--meter.left <= 0) yield* scan.pause();
  }
  for (const all = rows.scan(); ordered.length < ids.length;) {
    const id = all.next();
    if (members.has(id)) ordered.push(id);
    if (--meter.left <= 0) yield* scan.pause();
  }
  return ordered;
}

/** Whether an obstacle that a search met in an earlier slice is still there to be waited for. */
export function stillStands(call: Call, { id, kind, side, holder }: Obstacle, access: Access): boolean {
  const { table, query } = call;
  const holders = table.holdersOf(id);
  const value = holders && table.rows.read(id, side);
  if (!value || !query!.matches(value)) return false;
  if (kind === 'locked') return holders.owner?.ended !== true && isLocked(call, table.row(id), access);
  return (
    holders.owner === holder && !holder.ended && (kind === 'pending' || isInDoubt(call, holders, access))
  );
}
