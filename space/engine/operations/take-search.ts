/**
 * The search of a take. The oldest entries of a busy queue are all locked or backing off, and a take wants none of
 * those, so it passes over them without a look. When there are many, it goes on from a bookmark.
 */
import { type HashKey, hashKey } from '../../model/compare.js';
import type { Id, Value } from '../../model/values.js';
import type { Steps } from '../slicing/slicer.js';
import type { Bookmark } from '../state/bookmarks.js';
import type { Call } from '../state/call.js';
import type { Txn } from '../state/txn.js';
import type { Query } from '../store/query.js';
import { type AccessPath, NO_ROW, type RowCursor, type RowId, Side, meetsOrder } from '../store/store.js';
import type { Context } from './context.js';
import { headOf, keepAllHeads, keepRuns } from './fifo-groups.js';
import type { Matches, Search } from './matches.js';
import { MAX_CHANGED, Scan } from './scan.js';
import { Enough, cut, mayRepeat, search } from './search.js';

/** How many unavailable rows a take passes over before it leaves a bookmark. */
const MAX_PASSED = 32;
/** A transaction with more locks than this gets a bookmark of its own, rather than going through them for each take. */
const MAX_OWN_ROWS = 64;
const MAX_KNOWN_HEADS = 50_000;

/** Finds what there is to take. It notes only some of the obstacles. */
export function* searchAvailable(
  context: Context,
  call: Call,
  query: Query,
  options: Search,
): Steps<Matches> {
  const { table } = call;
  const needsAll = table.grouped && (options.ordering !== null || query.routing !== undefined);
  // The rows of a large transaction that has ended are free as far as callers know, so they can't be passed over.
  if (needsAll || options.limit === 0 || table.holders.releasing > 0)
    return yield* searchAll(context, call, query, options);
  const path = table.rows.plan(query, options);
  if (path.byId || !meetsOrder(path, options)) return yield* searchAll(context, call, query, options);

  const name = table.bookmarks.size > 0 ? bookmarkName(call, query, options) : undefined;
  let walk = new Walk(new Scan(context, call, query, options), path);
  try {
    if (name !== undefined && table.bookmarks.has(name)) {
      yield* walk.fromBookmark(name);
    } else if (!(yield* walk.along(path.open(), undefined))) {
      const { sliced, stale, changed } = walk.scan.matches;
      walk.scan.close();
      walk = new Walk(new Scan(context, call, query, options), path);
      Object.assign(walk.scan.matches, { sliced, stale, changed });
      yield* walk.fromBookmark(bookmarkName(call, query, options));
    }
    if (walk.scan.matches.needsCut || table.grouped) yield* finish(walk.scan);
  } finally {
    walk.scan.close();
  }
  return walk.scan.matches;
}

/** Gives the call's transaction if that needs a bookmark of its own. */
const holderOf = ({ txn }: Call): Txn | undefined =>
  txn && txn.rows.length > MAX_OWN_ROWS ? txn : undefined;

/** Takes share a bookmark if they ask for the same rows in the same order. */
function bookmarkName(call: Call, { filter }: Query, { ordering, skip }: Search): HashKey {
  return hashKey([filter, ordering, skip !== undefined, holderOf(call)?.serial ?? 0] as Value);
}

/** Finds what there is to take, and all that stands in the way. */
export function* searchAll(context: Context, call: Call, query: Query, options: Search): Steps<Matches> {
  if (!call.table.grouped || options.limit === 0) return yield* search(context, call, query, options);
  const scan = new Scan(context, call, query, options);
  try {
    yield* keepAllHeads(scan);
    yield* finish(scan);
  } finally {
    scan.close();
  }
  if (scan.matches.length >= options.limit) scan.matches.obstacles = [];
  return scan.matches;
}

/** A take's peek doesn't look ahead, so it may have missed a row that changed meanwhile. This finds one that is free. */
export function searchChanged(context: Context, call: Call, options: Search, { changed }: Matches): Matches {
  const scan = new Scan(context, call, call.query!, options);
  for (const id of changed ?? []) {
    if (scan.look(id) !== 'hit') continue;
    scan.keep();
    break;
  }
  return scan.matches;
}

/** Whether a take has passed over a row that was freed afterwards, and that comes before one which it has found. */
export function hasPassedFreed({ table }: Call, options: Search, { changed, hits, order }: Matches): boolean {
  const last = hits.at(-1);
  if (!changed || !last || !(options.oldestFirst || options.ordering)) return false;
  if (changed.size === MAX_CHANGED) return true;
  for (const { id } of hits) changed.delete(id);
  return [...changed].some((id) => {
    const value = table.rows.read(id, Side.committed);
    return value !== undefined && order({ seq: table.rows.seqOf(id), value }, last) < 0;
  });
}

/** With an `orderBy`, a group gives only its head. Otherwise it may give a run. */
function* finish(scan: Scan): Steps {
  const { table, search, matches } = scan;
  if (matches.needsCut) yield* cut(scan);
  if (!table.grouped || search.ordering || search.limit === 1) return;
  yield* keepRuns(scan);
  if (matches.needsCut) yield* cut(scan);
}

/** Collects the rows that are on offer, which in a type with FIFO groups are the heads. */
class Walk {
  /** The head of each group that it has looked at. */
  #heads: Map<Id, RowId> | undefined;
  #passed = 0;

  constructor(
    readonly scan: Scan,
    public path: AccessPath,
  ) {}

  /** Gives false if it has passed over too many rows to go on without a bookmark. */
  *along(rows: RowCursor, bookmark: Bookmark | undefined): Steps<boolean> {
    const { scan, path } = this;
    const { table, meter, matches } = scan;
    const enough = new Enough(scan, path);
    // New rows may come faster than it walks. It hears of those that match.
    const upTo = table.rows.lastSeq;
    for (let id = rows.next(); id !== NO_ROW; id = rows.next()) {
      const seq = path.order === 'age' ? table.rows.seqOf(id) : undefined;
      if (bookmark && seq !== undefined) bookmark.passed = seq;
      if (this.#mayBeOffered(id) && (!table.grouped || (yield* this.#isHead(id)))) {
        bookmark?.reopen(id, scan.seq, scan.value);
        if (scan.isFirstVisit(id, bookmark !== undefined || mayRepeat(scan, path, id))) scan.keep();
        if (enough.after(id)) break;
      }
      if (seq !== undefined && seq > upTo) break;
      if (!bookmark && this.#passed > MAX_PASSED) return false;
      if (matches.overfull) yield* cut(scan);
      if (--meter.left <= 0) yield* scan.pause();
    }
    return true;
  }

  *fromBookmark(name: HashKey): Steps {
    const { call, table, query, search, matches } = this.scan;
    const { txn } = call;
    const holder = holderOf(call);
    const bookmark = table.bookmarks.use(name, { query, path: this.path, ordering: search.ordering, holder });
    // What a transaction has locked is unavailable to all others, so a bookmark that they share may have left it behind.
    const reviewOwnRows = (): void => {
      for (const own = holder ? undefined : txn?.rows.cursor(); own?.next();) {
        const row = own.table === table && table.heldBy(txn!, own.id);
        if (row) bookmark.review(row);
      }
    };
    this.path = bookmark.path;
    bookmark.inUse = true;
    try {
      reviewOwnRows();
      yield* this.#amongReopened(bookmark);
      const last = matches.hits[search.limit - 1];
      if (!last || search.ordering || last.seq > bookmark.passed) yield* this.along(bookmark.rows, bookmark);
      if (table.grouped) reviewOwnRows();
      bookmark.inUse = false;
    } finally {
      // A walk that was broken off may have passed a row without judging it.
      if (bookmark.inUse) table.bookmarks.delete(name, bookmark);
    }
  }

  *#amongReopened(bookmark: Bookmark): Steps {
    const { scan } = this;
    const { table, meter, matches, search } = scan;
    const { reopened, changedGroups } = bookmark;
    for (const group of [...changedGroups]) {
      changedGroups.delete(group);
      const head = yield* headOf(scan, group);
      if (head !== NO_ROW) bookmark.reopen(head, scan.seq, scan.value);
      if ((meter.left -= 16) <= 0) yield* scan.pause();
    }
    for (
      let row = reopened.minKey();
      row && matches.length < search.limit;
      row = reopened.nextHigherKey(row)
    ) {
      const { id } = row;
      const offered =
        table.rows.seqOf(id) === row.seq &&
        this.#mayBeOffered(id) &&
        (!table.grouped || (yield* this.#isHead(id)));
      // A row whose value has changed is there a second time, in its new place.
      if (!offered || matches.order(scan, row) !== 0) reopened.delete(row);
      else if (scan.isFirstVisit(id, true)) scan.keep();
      if ((meter.left -= 8) <= 0) yield* scan.pause();
    }
  }

  #mayBeOffered(id: RowId): boolean {
    const { table, call, search } = this.scan;
    const holders = table.holdersOf(id);
    const owner = holders?.owner;
    // A transaction that is still locking its rows may yet give them back, or commit, before its caller hears anything.
    const passes = owner
      ? owner === call.txn
        ? holders.change && !table.rows.has(id, Side.pending)
        : !owner.gate
      : search.skip?.(id);
    const verdict = passes ? 'blocked' : this.scan.look(id);
    if (verdict === 'blocked' || (verdict === 'miss' && (owner || table.isOverdue(id)))) this.#passed++;
    return verdict === 'hit';
  }

  *#isHead(id: RowId): Steps<boolean> {
    const group = this.scan.table.groupOf(id)!;
    const heads = (this.#heads ??= new Map<Id, RowId>());
    if (heads.size > MAX_KNOWN_HEADS) heads.clear();
    const head = heads.get(group) ?? (yield* headOf(this.scan, group));
    heads.set(group, head);
    if (head !== id) this.#passed++;
    return head === id;
  }
}
