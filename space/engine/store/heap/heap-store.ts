/** A store that keeps each entry as an object on the JavaScript heap. */
import { ChurnMap } from '../../../model/churn-map.js';
import { type Deadline, Deadlines } from '../../../model/deadlines.js';
import type { Clock } from '../../../model/runtime.js';
import type { Shape } from '../../../model/shape.js';
import { indexIdentity } from '../../../model/type-definition.js';
import type { Entry, Id } from '../../../model/values.js';
import { SeqSet, type Visitor } from '../../collections/seq-set.js';
import type { Query } from '../query.js';
import type { AccessPath, ScanOptions, Store, StoredRow, TableStore } from '../store.js';
import { FieldIndex, scanBucket } from './field-index.js';
import { plan } from './planner.js';

/** A row that expires has this as its `storeData`. */
interface Lease<Row> extends Deadline {
  readonly row: Row;
}

export class HeapStore<Row extends StoredRow> implements Store<Row> {
  readonly #leases: Deadlines<Lease<Row>>;

  constructor(wallClock: Clock, expired: (row: Row) => void) {
    this.#leases = new Deadlines(wallClock, ({ row }) => expired(row), { keepAlive: false });
  }

  createTable(shape: Shape, newRow: (key: Id) => Row): TableStore<Row> {
    return new HeapTable(shape, newRow, this.#leases);
  }

  reportExpired(): void {
    this.#leases.runDue();
  }

  close(): void {
    this.#leases.clear();
  }
}

class HeapTable<Row extends StoredRow> implements TableStore<Row> {
  shape: Shape;
  size = 0;
  lastSeq = 0;
  /** A Map can't hold more than 2^24. */
  readonly capacity = 16_000_000;
  readonly byKey = new ChurnMap<Id, Row>();
  /** The rows that have a value, committed or pending, oldest first. */
  readonly order = new SeqSet<Row>();
  readonly indexes: FieldIndex<Row>[] = [];
  readonly #groups: FieldIndex<Row> | undefined;
  readonly #newRow: (key: Id) => Row;
  readonly #leases: Deadlines<Lease<Row>>;

  constructor(shape: Shape, newRow: (key: Id) => Row, leases: Deadlines<Lease<Row>>) {
    const { fifoGroup } = shape.definition;
    this.shape = shape;
    this.#newRow = newRow;
    this.#leases = leases;
    if (fifoGroup !== null)
      this.indexes.push((this.#groups = new FieldIndex({ on: [fifoGroup], ordered: false })));
    this.redefine(shape);
  }

  get rowCount(): number {
    return this.byKey.size;
  }

  redefine(shape: Shape): void {
    this.shape = shape;
    const built = new Set(this.indexes.map((index) => indexIdentity(index.definition)));
    for (const wanted of shape.definition.indexes) {
      if (built.has(indexIdentity(wanted))) continue;
      const index = new FieldIndex<Row>(wanted);
      this.order.scan((row) => (index.update(row, undefined, undefined), false));
      this.indexes.push(index);
    }
  }

  get(key: Id): Row | undefined {
    return this.byKey.get(key);
  }

  getOrAdd(key: Id): Row {
    let row = this.byKey.get(key);
    if (!row) this.byKey.set(key, (row = this.#newRow(key)));
    return row;
  }

  set(row: Row, value: Entry | undefined, pending: Entry | undefined, seq?: number): void {
    if (seq !== undefined && seq !== row.seq && (row.value ?? row.pending))
      this.set(row, undefined, undefined);
    const { value: oldValue, pending: oldPending } = row;
    row.value = value;
    row.pending = pending;
    this.size += (value ? 1 : 0) - (oldValue ? 1 : 0);

    const wasFilled = (oldValue ?? oldPending) !== undefined;
    const isFilled = (value ?? pending) !== undefined;
    if (isFilled && !wasFilled) {
      row.seq = seq ?? this.lastSeq + 1;
      this.lastSeq = Math.max(this.lastSeq, row.seq);
      this.order.add(row);
    }
    for (const index of this.indexes) index.update(row, oldValue, oldPending);
    if (wasFilled && !isFilled) this.order.delete(row);
  }

  drop(row: Row): void {
    if (this.byKey.get(row.key) === row) this.byKey.delete(row.key);
  }

  expiryOf(row: Row): number {
    return (row.storeData as Lease<Row> | undefined)?.dueAt ?? Infinity;
  }

  setExpiry(row: Row, expiresAt: number): void {
    const lease = row.storeData as Lease<Row> | undefined;
    if (expiresAt !== Infinity) {
      this.#leases.set((row.storeData = lease ?? { row, dueAt: expiresAt, slot: -1 }), expiresAt);
    } else if (lease) {
      this.#leases.delete(lease);
      row.storeData = undefined;
    }
  }

  scan(visit: Visitor<Row>, after?: number): void {
    this.order.scan(visit, after);
  }

  plan(query: Query, options: ScanOptions): AccessPath<Row> {
    return plan(this, query, options);
  }

  get groupCount(): number {
    return this.#groups!.keyCount;
  }

  scanGroup(group: Id, visit: Visitor<Row>): void {
    const bucket = this.#groups!.bucket(group);
    if (bucket) scanBucket(bucket, visit);
  }

  scanEachGroup(newVisitor: () => Visitor<Row>, after: number): void {
    for (const bucket of this.#groups!.buckets()) scanBucket(bucket, newVisitor(), after);
  }
}
