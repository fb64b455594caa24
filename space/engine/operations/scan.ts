/**
 * Looks at rows one by one for a search, and sorts those that match into hits and obstacles. It changes nothing.
 *
 * A scan that gives way must still give the answer that one step would. One that is going to lock its matches has them
 * frozen. Any other hears of each row that is about to change, and looks at it then, out of turn, unless it has done so
 * already. So it sees every row once, as that was when the scan began, and no writer waits or keeps anything for it.
 */
import { projectionOf, topFields } from '../../model/paths.js';
import type { Entry, Id } from '../../model/values.js';
import { Access } from '../../protocol/data-messages.js';
import { IntSet } from '../collections/int-set.js';
import { checkHoldersAtRest, checkRowNotFrozen } from '../isolation/freeze.js';
import { hasLapsed, isInDoubt, isLocked, visibleSide } from '../isolation/visibility.js';
import type { Meter } from '../slicing/meter.js';
import type { Steps } from '../slicing/slicer.js';
import type { Call } from '../state/call.js';
import type { Row } from '../state/row.js';
import type { Holders } from '../state/row-objects.js';
import type { Table, Watcher } from '../state/table.js';
import type { Query } from '../store/query.js';
import { type FieldReader, NO_ROW, type RowId, Side, type TableStore } from '../store/store.js';
import { type Context, giveWay } from './context.js';
import { Matches, type Obstacle, type Ranked, type Search } from './matches.js';

/** A row is `blocked` if it matches, or may do so any moment, and the call can't have it. */
export type Verdict = 'hit' | 'miss' | 'blocked';

/** The first few rows are decoded whole, since most searches end there. After that only the needed fields are read. */
const WHOLE_READS = 8;
const MAX_LISTED = 256;
export const MAX_CHANGED = 256;
const LARGE_ENTRY_BYTES = 64 * 1024;
/** What the bits for the rows of one slice take, as a weight. */
const SLICE_WEIGHT = 512;
const NO_FIELDS: Entry = {};

export class Scan implements Watcher, Ranked {
  readonly call: Call;
  readonly table: Table;
  readonly query: Query;
  readonly search: Search;
  readonly matches: Matches;
  readonly meter: Meter;
  /** The last row that was a hit: its place in the order, and at least the fields that the search needs. */
  seq = 0;
  value: Entry = NO_FIELDS;
  /** Whether it looks at rows before they change. A take doesn't, since it has to meet them in order. */
  looksAhead: boolean;
  readonly #context: Context;
  /** Entries that expire by this time count as gone. */
  readonly #expiredBy: number;
  #store: TableStore;
  #id = NO_ROW;
  #side: Side = Side.committed;
  #whole = false;
  #reads = 0;
  #cost = 1;
  #readers: Map<TableStore, FieldReader> | undefined;
  #read: FieldReader | undefined;
  /** The rows that it has looked at. The first few are only listed, unless it has to look one up. */
  #visited: RowId[] | undefined;
  #done: IntSet | undefined;
  /** What went wrong, or came in its way, in another call's step. */
  #failure: { error: unknown } | undefined;

  constructor(context: Context, call: Call, query: Query, search: Search) {
    const { table, view } = call;
    this.call = call;
    this.table = table;
    this.query = query;
    this.search = search;
    this.matches = new Matches(context, call, search);
    this.meter = context.slicer.meter;
    this.looksAhead = !call.locking && search.access !== Access.take;
    this.#context = context;
    this.#store = table.rows;
    this.#expiredBy = view ? view.time : table.shared.now;
    call.asOf = context.nextSeq();
  }

  /** Ends a slice. */
  *pause(): Steps {
    this.matches.sliced = true;
    // Each scan under way keeps a bit for every row that it has passed.
    this.#context.budget.checkHeap(SLICE_WEIGHT, SLICE_WEIGHT * this.table.watchers.size);
    this.watch();
    yield giveWay(this.#context, this.call);
    this.check();
  }

  /** This must precede any yield. */
  watch(): void {
    if (this.looksAhead) this.#doneSet();
    this.table.watchers.add(this);
  }

  /** This must follow any yield. */
  check(): void {
    if (this.#failure) throw this.#failure.error;
    if (this.call.view?.expired) throw this.call.view.expired;
  }

  close(): void {
    if (this.table.watchers.size > 0) this.table.watchers.delete(this);
  }

  /** Gives false for a row that it has met before. That can happen only if the path repeats rows, or after a pause. */
  isFirstVisit(id: RowId, mayRepeat: boolean): boolean {
    const visited = (this.#visited ??= []);
    if (this.#done || (mayRepeat && visited.length > 0)) return this.#doneSet().add(id);
    if (visited.push(id) > MAX_LISTED) this.#doneSet();
    return true;
  }

  /** Whether a view has its own copy of the row, or knows it as absent. The row in the table is then none of its business. */
  isSuperseded(id: RowId): boolean {
    return this.call.view?.kept.get(this.table)?.changed.has(id) ?? false;
  }

  look(id: RowId): Verdict {
    const { call, table } = this;
    this.meter.left -= this.#cost;
    if (this.search.skip?.(id)) return 'miss';
    const holders = table.holdersOf(id);
    if (call.view)
      return this.#test(table.rows, id, call.view.sideOf(holders)) && !this.#hasExpired() ? 'hit' : 'miss';
    if (holders && (holders.owner || holders.readers)) return this.#lookAtLocked(id, holders);
    if (!this.#test(table.rows, id, Side.committed) || this.#hasExpired()) return 'miss';
    if (table.freeze && call.locking) checkRowNotFrozen(call, id);
    return 'hit';
  }

  /** Looks at one of a view's own copies. */
  lookAtCopy(store: TableStore, id: RowId): Verdict {
    this.meter.left -= this.#cost;
    return this.#test(store, id, Side.committed) && !this.#hasExpired() ? 'hit' : 'miss';
  }

  /** Looks at the only row that can match, and keeps it if it does. */
  lookUp(key: Id): void {
    const copies = this.call.view?.kept.get(this.table)?.store;
    const copy = copies?.find(key) ?? NO_ROW;
    const id = copy === NO_ROW ? this.table.rows.find(key) : NO_ROW;
    if (
      copy !== NO_ROW
        ? this.lookAtCopy(copies!, copy) === 'hit'
        : id !== NO_ROW && !this.isSuperseded(id) && this.look(id) === 'hit'
    )
      this.keep();
  }

  /** Adds the row that was just found to be a hit. */
  keep(): void {
    const { matches } = this;
    const [store, id, side] = [this.#store, this.#id, this.#side];
    if (!this.search.givesEntries) {
      // The call is about to use the row, and needn't decode it again.
      if (this.#whole && matches.rows && side === Side.committed) this.table.row(id).knownValue = this.value;
      return matches.addRow(id, this.value);
    }
    if (!matches.wants(this)) return;
    // While most rows are kept, reading a part of each first would only add to the work.
    if (this.#whole) this.#reads--;
    const entry = this.#whole ? this.value : store.read(id, side)!;
    matches.addHit(id, this.seq, entry, this.search.range ? store.expiryOf(id, side) : Infinity);
    this.meter.left -= 8;
    if (matches.limit > 1) return;
    const bytes = store.bytesOf(id, side);
    if (bytes > LARGE_ENTRY_BYTES) this.#context.budget.checkHeap(bytes);
  }

  willChange(row: Row): void {
    const { call, query } = this;
    const { id } = row;
    // A match that goes before a peek has come to it is one that the peek would have waited for.
    if (call.peeks && row.lock?.held && row.value && query.matches(row.value)) call.hasWaited = true;
    // A freeze can't put off a large commit that was under way before it, and that may move a match out of the scan's path.
    const gate = call.locking && row.lock?.owner?.state === 'committed' && row.lock.owner.gate;
    if (gate && row.pending && query.matches(row.pending)) this.#failure ??= { error: gate.busy };
    if (!this.looksAhead || this.#failure || this.isSuperseded(id) || !this.#done!.add(id)) return;
    try {
      if (this.look(id) === 'hit') this.keep();
    } catch (error) {
      this.#failure = { error };
    }
  }

  didChange(row: Row, previous: Entry | undefined): void {
    const { matches, query } = this;
    if (this.search.access === Access.take && !row.lock?.held && row.value && query.matches(row.value)) {
      const changed = (matches.changed ??= new Set());
      changed.delete(row.id);
      if (changed.add(row.id).size > MAX_CHANGED) changed.delete(changed.values().next().value!);
    }
    if (matches.stale || matches.length > 0 || this.call.view) return;
    matches.stale = [row.value, row.pending, previous].some((value) => value && query.matches(value));
  }

  #lookAtLocked(id: RowId, holders: Holders): Verdict {
    const { call, table } = this;
    const { access } = this.search;
    const side = visibleSide(call, holders, access);
    const inDoubt = isInDoubt(call, holders, access);
    const mindsPending = side === Side.committed && holders.change && (inDoubt || access >= Access.shared);
    const pendingMatches = mindsPending && this.#test(table.rows, id, Side.pending);
    if (pendingMatches) this.#block(holders, inDoubt ? 'doubt' : 'pending');
    if (!this.#test(table.rows, id, side) || hasLapsed(table, id, side, holders))
      return pendingMatches && inDoubt ? 'blocked' : 'miss';
    const own = holders.owner !== undefined && holders.owner === call.txn;
    if (inDoubt || (access >= Access.shared && !own && isLocked(call, table.row(id), access))) {
      this.#block(holders, inDoubt ? 'doubt' : 'locked');
      return 'blocked';
    }
    if (table.freeze && call.locking) checkRowNotFrozen(call, id);
    return 'hit';
  }

  /** Notes the row that was just tested as an obstacle. */
  #block(holders: Holders, kind: Obstacle['kind']): void {
    const { call } = this;
    const { access, ordering } = this.search;
    if (access >= Access.shared) checkHoldersAtRest(call, holders);
    const holder = holders.owner ?? holders.readers!.find((reader) => reader !== call.txn) ?? call.txn!;
    const value = ordering ? projectionOf(ordering.map(({ path }) => path))(this.value) : NO_FIELDS;
    this.matches.addObstacle({ id: this.#id, seq: this.seq, value, kind, side: this.#side, holder });
    this.meter.left -= 4;
  }

  /** Gives whether one of a row's values matches, and if so, makes that the present one. */
  #test(store: TableStore, id: RowId, side: Side): boolean {
    const whole = (this.#whole = this.#reads++ < WHOLE_READS);
    const value = whole ? store.read(id, side) : this.#readerOf(store)(id, side);
    this.#store = store;
    if (!value || !this.query.matches(value)) return false;
    const { range } = this.search;
    const seq = store.seqOf(id);
    this.seq = range?.iterations ? range.iterations.placeOf(id, seq) : seq;
    this.value = value;
    this.#id = id;
    this.#side = side;
    return !range || (this.seq > range.after && this.seq <= range.upTo);
  }

  #hasExpired(): boolean {
    // An entry that has expired under a lock becomes due when that is given back, which may be between two slices.
    const anyDue = this.call.view !== undefined || this.table.rows.nextExpiry <= this.#expiredBy;
    return anyDue && this.#store.expiryOf(this.#id, this.#side) <= this.#expiredBy;
  }

  #readerOf(store: TableStore): FieldReader {
    if (this.#read && store === this.#store) return this.#read;
    let read = (this.#readers ??= new Map<TableStore, FieldReader>()).get(store);
    if (!read) {
      const { ordering, aggregate = {} } = this.search;
      const paths = [
        ...this.query.paths,
        ...(ordering?.map(({ path }) => path) ?? []),
        ...Object.values(aggregate),
      ];
      this.#cost = this.query.cost;
      read =
        paths.length > 0
          ? store.fieldReader(topFields(paths))
          : (id, side) => (store.has(id, side) ? NO_FIELDS : undefined);
      this.#readers.set(store, read);
    }
    return (this.#read = read);
  }

  #doneSet(): IntSet {
    if (this.#done) return this.#done;
    const done = (this.#done = new IntSet());
    for (const id of this.#visited ?? []) done.add(id);
    return done;
  }
}
