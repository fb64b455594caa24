/**
 * The store keeps one type's entries, with their order, their indexes and their expiry times. It knows nothing of
 * calls, transactions or the log, and this file is all that the rest of the engine knows of it. `packed/` implements it.
 *
 * A row is the place of one entry. It has a committed value, a pending one that may replace that, both or neither.
 * Indexes file a row under both values, and a reader checks the one that it may see.
 */
import type { Ordering } from '../../model/ordering.js';
import type { Shape } from '../../model/shape.js';
import type { Entry, Id } from '../../model/values.js';
import type { Meter } from '../slicing/meter.js';
import type { Query } from './query.js';

/** A small whole number. It stays the same until the row is dropped, and may then be given to another row. */
export type RowId = number;

export const NO_ROW: RowId = -1;

export const Side = { committed: 0, pending: 1 } as const;
export type Side = (typeof Side)[keyof typeof Side];

/** Gives rows one by one. The table may change between two calls, and the cursor goes on from where it was. */
export interface RowCursor {
  /** Gives `NO_ROW` at the end. */
  next(): RowId;
}

/** Reads only some top-level fields of each entry. What it gives is valid only until its next use. */
export type FieldReader = (row: RowId, side: Side) => Entry | undefined;

/** What a scan needs of the order in which it gets its rows. */
export interface ScanOptions {
  readonly limit: number;
  readonly ordering: Ordering | null;
  /** Without an ordering, this says whether the matches must be the oldest ones. */
  readonly oldestFirst: boolean;
}

/**
 * `age` is oldest first. `exact` is the query's ordering, with ties oldest first. `leading` follows only the first
 * field of that ordering. A row with a pending value may come at the place of either of its values.
 */
export type ScanOrder = 'age' | 'exact' | 'leading' | 'none';

/** A way to reach every row that matches a query. It may also give rows that don't. */
export interface AccessPath {
  /** The fields by which it looks rows up, or null if it walks the whole table. */
  readonly fields: readonly string[] | null;
  readonly order: ScanOrder;
  /** Which rows it may give more than once. */
  readonly repeats: 'none' | 'pending' | 'any';
  /** It is a list of the rows that had the query's ids when it was planned, and won't give later ones. */
  readonly byId: boolean;
  /** How many rows it would give. */
  count(): number;
  /** Only a path in order of age heeds `after`, which is a `seq`. */
  open(after?: number): RowCursor;
}

/** Whether a scan of the path can stop at the limit. */
export function meetsOrder({ order }: { order: ScanOrder }, { ordering, oldestFirst }: ScanOptions): boolean {
  if (ordering) return order === 'exact' || order === 'leading';
  return !oldestFirst || order === 'age';
}

/** The rows of a type with FIFO groups, by group. Each cursor may also give a few rows of other groups. */
export interface Groups {
  /** Gives the group's rows with a `seq` above `after`, oldest first. */
  rowsOf(group: Id, after: number): RowCursor;
  /** Gives at least one row of every group. */
  oneOfEach(): RowCursor;
  /** Notes whether the row, which must be in this group, is being taken. */
  setTaken(row: RowId, group: Id, state: 'taken' | 'free'): void;
  takenIn(group: Id): RowCursor;
}

export interface TableStore {
  /** How many rows have a committed value. */
  readonly size: number;
  /** How many rows it has, those without a committed value too, and how many it can have. */
  readonly rowCount: number;
  readonly capacity: number;
  /** The highest `seq` that any row has had. */
  readonly lastSeq: number;

  find(key: Id): RowId;
  /** Adds an empty row for a key that has none. The caller must give it a value, or `drop` it later. */
  add(key: Id): RowId;
  /** Forgets a row that is empty and has no tag. */
  drop(row: RowId): void;
  keyOf(row: RowId): Id;
  /** The row's place in the table's order. It is given when the row gets a value, committed or pending. */
  seqOf(row: RowId): number;
  /** A tag is a 32-bit number for the engine's own use. It is 0 unless it has been set, also for a dropped row. */
  tagOf(row: RowId): number;
  setTag(row: RowId, tag: number): void;

  has(row: RowId, side: Side): boolean;
  /** Gives a new object each time. */
  read(row: RowId, side: Side): Entry | undefined;
  fieldReader(fields: readonly string[]): FieldReader;
  /** How many bytes a value takes, or 0 if there is none. */
  bytesOf(row: RowId, side: Side): number;
  /** Gives a time on the wall clock, or Infinity for never. */
  expiryOf(row: RowId, side: Side): number;

  /** Sets or removes a value. A row that gets its first goes to the back of the order, unless `seq` says where. */
  set(row: RowId, side: Side, value: Entry | undefined, expiresAt: number, seq?: number): void;
  /** Makes the pending value the committed one. */
  promote(row: RowId): void;
  /** Gives a row that has a value another place in the order. */
  move(row: RowId, seq: number): void;

  /** The earliest expiry of a committed value that `takeExpired` has yet to give. */
  readonly nextExpiry: number;
  /** Gives the row that expires at `nextExpiry`, once. The store removes nothing by itself. */
  takeExpired(): RowId;
  wasTakenAsExpired(row: RowId): boolean;
  /** Makes `takeExpired` give the row again. */
  restoreExpiry(row: RowId): void;

  /** Gives the rows that have a value and a `seq` above `after`, oldest first. */
  scan(after?: number): RowCursor;
  /** Gives the next rows of the table that are in this routing slot, and stops when the meter is spent. */
  scanSlot(slot: number, after: number): { rows: RowId[]; next: number | undefined };
  /** Picks the access path that should give the fewest rows. */
  plan(query: Query, options: ScanOptions): AccessPath;
  readonly groups: Groups | undefined;

  /** Takes a definition that only adds to the present one. Its new indexes are used once `buildIndexes` is done. */
  redefine(shape: Shape): void;
  /** Each of these works until the meter is spent, and gives whether it has finished. */
  buildIndexes(): boolean;
  compact(): boolean;
  /** Gives all its memory back. It can't be used once this has begun. */
  dispose(): boolean;
  /** Whether so much of its memory is garbage that it should be compacted. */
  readonly fragmented: boolean;
}

/** The memory of all the stores that share one limit. */
export interface MemoryAccount {
  readonly limit: number;
  /** What entries, ids, order, leases and indexes take. Garbage that awaits compaction comes on top. */
  used: number;
}

export interface StoreContext {
  /** The store counts all its work on this. */
  readonly meter: Meter;
  readonly account: MemoryAccount;
  /** Two random 32-bit numbers, so that callers can't choose ids whose hashes collide. */
  readonly seed: readonly [number, number];
}

export type StoreConstructor = new (shape: Shape, context: StoreContext) => TableStore;
