/**
 * The store keeps a partition's entries, with their order, their indexes and their expiry times. It knows nothing of
 * calls, transactions or the log, and this file is all that the rest of the engine knows of it. `heap/` implements it.
 */
import type { Ordering } from '../../model/ordering.js';
import type { Clock } from '../../model/runtime.js';
import type { Shape } from '../../model/shape.js';
import type { Entry, Id } from '../../model/values.js';
import type { Visitor } from '../collections/seq-set.js';
import type { Query } from './query.js';

/**
 * The place of one entry. The engine makes these objects, so that they can also carry its locks, but only the store
 * writes these fields. A store may make a row's object only when it is asked for, and gives the same object for as
 * long as the engine has a use for it.
 */
export interface StoredRow {
  readonly key: Id;
  /** The committed value. */
  value: Entry | undefined;
  /** The value that may replace it. Indexes file the row under both, and a reader checks the one that it may see. */
  pending: Entry | undefined;
  /** Its place in the table's order. It is given when the row gets a value, committed or pending. */
  seq: number;
  /** This is for the store's own use. */
  storeData: unknown;
}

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

/** A way to reach every row that matches a query. It may also visit rows that don't. */
export interface AccessPath<Row> {
  /** The fields by which it looks rows up, or null if it walks the whole table. */
  readonly fields: readonly string[] | null;
  readonly order: ScanOrder;
  /** Gives how many rows it would visit. It may stop counting at the cap. */
  count(cap: number): number;
  /** Visits each row once. Only a path in order of age heeds `after`, which is a `seq`. */
  scan(visit: Visitor<Row>, after?: number): void;
}

/** Whether a scan of the path can stop at the limit. */
export function meetsOrder({ order }: { order: ScanOrder }, { ordering, oldestFirst }: ScanOptions): boolean {
  if (ordering) return order === 'exact' || order === 'leading';
  return !oldestFirst || order === 'age';
}

/** The rows of one type. It must not be changed during a scan. */
export interface TableStore<Row extends StoredRow> {
  /** How many rows have a committed value. */
  readonly size: number;
  /** How many rows it has, those without a committed value too, and how many it can have. */
  readonly rowCount: number;
  readonly capacity: number;
  /** The highest `seq` that any row has had. */
  readonly lastSeq: number;

  /** Takes a definition that only adds to the present one, and builds its new indexes. */
  redefine(shape: Shape): void;

  get(key: Id): Row | undefined;
  /** A new row is empty. The caller must give it a value, or `drop` it later. */
  getOrAdd(key: Id): Row;
  /** Sets both of a row's values. A row that gets its first goes to the back of the order, unless `seq` says where. */
  set(row: Row, value: Entry | undefined, pending: Entry | undefined, seq?: number): void;
  /** Forgets a row that is empty. */
  drop(row: Row): void;

  /** Gives a time on the wall clock, or Infinity for never. */
  expiryOf(row: Row): number;
  /** The store reports the row once when this time has come. It removes nothing by itself. */
  setExpiry(row: Row, expiresAt: number): void;

  /** Visits the rows that have a value and a `seq` above `after`, oldest first. */
  scan(visit: Visitor<Row>, after?: number): void;
  /** Picks the access path that should visit the fewest rows. */
  plan(query: Query, options: ScanOptions): AccessPath<Row>;

  /** For a type with FIFO groups, these count the groups and visit their rows, oldest first. */
  readonly groupCount: number;
  scanGroup(group: Id, visit: Visitor<Row>): void;
  scanEachGroup(newVisitor: () => Visitor<Row>, after: number): void;
}

export interface Store<Row extends StoredRow> {
  createTable(shape: Shape, newRow: (key: Id) => Row): TableStore<Row>;
  /** Reports the rows whose expiry times have come, without waiting for a timer. */
  reportExpired(): void;
  close(): void;
}

export type StoreConstructor = new <Row extends StoredRow>(
  wallClock: Clock,
  expired: (row: Row) => void,
) => Store<Row>;
