/**
 * A store that keeps everything outside the JavaScript heap, so that the garbage collector has next to nothing to do
 * with it, and that grows and shrinks a block or a page at a time.
 *
 *   key ── IdTable ──> row ── RowTable ──> address ── Records ──> entry
 *                       ^
 *       order, Leases and Indexes, each a Tree of rows
 *
 * Every row but the latest has a record, since that is where its key is. A row without a value keeps a removed one.
 */
import { slotOf } from '../../../model/routing.js';
import type { Shape } from '../../../model/shape.js';
import type { IndexDefinition } from '../../../model/type-definition.js';
import type { Entry, Id } from '../../../model/values.js';
import type { Meter } from '../../slicing/meter.js';
import type { Query } from '../query.js';
import {
  type AccessPath,
  type FieldReader,
  type Groups,
  NO_ROW,
  type RowCursor,
  type RowId,
  type ScanOptions,
  Side,
  type StoreContext,
  type TableStore,
} from '../store.js';
import { BlockPool } from './blocks.js';
import { FieldIndex } from './field-index.js';
import { GroupIndexes } from './groups.js';
import { Hasher } from './hasher.js';
import { IdTable } from './id-table.js';
import { Indexes } from './indexes.js';
import { AFTER_ALL, keyOf } from './keys.js';
import { Leases } from './leases.js';
import { Memory } from './memory.js';
import { type Address, NOWHERE } from './pages.js';
import { plan } from './planner.js';
import { Flag, Records } from './records.js';
import { RowTable } from './row-table.js';
import { AscendingCursor } from './tree-cursors.js';
import { Tree } from './tree.js';

const END_OF_ORDER = keyOf(0, AFTER_ALL);
/** While pages are being evacuated, each write looks at this many rows, so that garbage can't outrun compaction. */
const SWEPT_PER_WRITE = 32;

export class PackedStore implements TableStore {
  shape: Shape;
  size = 0;
  lastSeq = 0;
  /** Row ids are 32-bit words, and the id table's directory takes bits of a hash that its slots don't. */
  readonly capacity = 1_000_000_000;
  /** The rows that have a value, committed or pending, oldest first. */
  readonly order: Tree;
  readonly groups: Groups | undefined;
  readonly #meter: Meter;
  readonly #memory: Memory;
  readonly #hasher: Hasher;
  readonly #rows: RowTable;
  readonly #records: Records;
  readonly #ids: IdTable;
  readonly #leases: Leases;
  readonly #indexes: Indexes;
  readonly #readIdentity: (address: Address) => Entry;
  /** The next row that compaction looks at, while it is under way. */
  #sweptTo = NO_ROW;
  /** The row that was last found or added, with its key and that key's hash. Most calls are about just one row. */
  #latest = NO_ROW;
  #latestKey: Id = 0;
  #latestHash = 0;

  constructor(shape: Shape, { meter, account, seed }: StoreContext) {
    const { id, routing, fifoGroup } = shape.definition;
    this.shape = shape;
    this.#meter = meter;
    this.#memory = new Memory(account);
    this.#hasher = new Hasher(seed);
    const pool = new BlockPool(this.#memory);
    this.#rows = new RowTable(pool);
    this.#records = new Records(this.#memory, meter);
    this.#readIdentity = this.#records.fieldReader([id, routing]);
    this.#ids = new IdTable(pool, (row, key) => this.#hasKey(row, key));
    this.order = new Tree(pool, meter);
    this.#leases = new Leases(new Tree(pool, meter), (row) => this.expiryOf(row, Side.committed));
    const newIndex = (definition: IndexDefinition): FieldIndex =>
      new FieldIndex(definition, new Tree(pool, meter), this.#hasher);
    this.#indexes = new Indexes(this, meter, newIndex);
    if (fifoGroup !== null) {
      this.#indexes.define([{ on: [fifoGroup], ordered: true }]);
      this.groups = new GroupIndexes(this.indexes[0]!, newIndex({ on: [fifoGroup], ordered: false }));
    }
    this.redefine(shape);
  }

  get rowCount(): number {
    return this.#rows.size;
  }

  get indexes(): readonly FieldIndex[] {
    return this.#indexes.whole;
  }

  find(key: Id): RowId {
    const hash = this.#hasher.hash(key);
    const row = this.#ids.find(hash, key);
    if (row !== NO_ROW) this.#setLatest(row, key, hash);
    return row;
  }

  add(key: Id): RowId {
    const hash = this.#hasher.hash(key);
    const row = this.#rows.add();
    this.#setLatest(row, key, hash);
    this.#ids.add(hash, row);
    return row;
  }

  drop(row: RowId): void {
    const address = this.#rows.addressOf(row, Side.committed);
    this.#ids.delete(row === this.#latest ? this.#latestHash : this.#hasher.hash(this.keyOf(row)), row);
    if (row === this.#latest) this.#latest = NO_ROW;
    if (address !== NOWHERE) this.#records.free(address);
    this.#rows.drop(row);
    this.#meter.left -= 8;
  }

  keyOf(row: RowId): Id {
    if (row === this.#latest) return this.#latestKey;
    const address = this.#anyRecordOf(row);
    if (this.#records.flagsOf(address) & Flag.onlyKey) return this.#records.read(address) as Id;
    return this.shape.keyOf(this.#readIdentity(address));
  }

  seqOf(row: RowId): number {
    return this.#rows.seqOf(row);
  }

  tagOf(row: RowId): number {
    return this.#rows.tagOf(row);
  }

  setTag(row: RowId, tag: number): void {
    this.#rows.setTag(row, tag);
  }

  has(row: RowId, side: Side): boolean {
    return this.#valueAt(row, side) !== NOWHERE;
  }

  read(row: RowId, side: Side): Entry | undefined {
    const address = this.#valueAt(row, side);
    return address === NOWHERE ? undefined : (this.#records.read(address) as Entry);
  }

  fieldReader(fields: readonly string[]): FieldReader {
    const read = this.#records.fieldReader(fields);
    return (row, side) => {
      const address = this.#valueAt(row, side);
      return address === NOWHERE ? undefined : read(address);
    };
  }

  bytesOf(row: RowId, side: Side): number {
    const address = this.#valueAt(row, side);
    return address === NOWHERE ? 0 : this.#records.sizeOf(address);
  }

  expiryOf(row: RowId, side: Side): number {
    const address = this.#valueAt(row, side);
    return address === NOWHERE ? Infinity : this.#records.expiryOf(address);
  }

  set(row: RowId, side: Side, value: Entry | undefined, expiresAt: number, seq?: number): void {
    const had = this.has(row, side);
    if (!had && !value) return;
    const alone = !this.has(row, side === Side.committed ? Side.pending : Side.committed);
    if (!had && alone) this.#enter(row, seq ?? this.lastSeq + 1);
    if (!this.#indexes.empty) this.#indexes.willSet(row, side, value);
    if (side === Side.pending) this.#setPending(row, value, expiresAt);
    else this.#setCommitted(row, had, value, expiresAt);
    if (!value && alone) this.order.delete(keyOf(row, this.seqOf(row)));
    if (value && this.fragmented) this.#sweep(SWEPT_PER_WRITE);
  }

  promote(row: RowId): void {
    const pending = this.#rows.addressOf(row, Side.pending);
    const former = this.#rows.addressOf(row, Side.committed);
    if (this.has(row, Side.committed)) {
      if (!this.#indexes.empty) this.#indexes.willSet(row, Side.committed, undefined);
      this.#fileLease(row, 'delete');
    } else {
      this.size++;
    }
    this.#rows.setAddress(
      row,
      Side.committed,
      former === NOWHERE ? pending : this.#records.replace(former, pending),
    );
    this.#rows.setAddress(row, Side.pending, NOWHERE);
    this.#fileLease(row, 'add');
  }

  move(row: RowId, seq: number): void {
    const leased = !this.wasTakenAsExpired(row);
    if (!this.#indexes.empty) this.#indexes.file(row, 'remove');
    this.#fileLease(row, 'delete');
    this.order.delete(keyOf(row, this.seqOf(row)));
    this.#enter(row, seq);
    if (leased) this.#fileLease(row, 'add');
    if (!this.#indexes.empty) this.#indexes.file(row, 'add');
  }

  get nextExpiry(): number {
    return this.#leases.next;
  }

  takeExpired(): RowId {
    const row = this.#leases.first();
    const address = this.#valueAt(row, Side.committed);
    this.#fileLease(row, 'delete');
    this.#records.setFlags(address, this.#records.flagsOf(address) | Flag.reported);
    return row;
  }

  wasTakenAsExpired(row: RowId): boolean {
    const address = this.#valueAt(row, Side.committed);
    return address !== NOWHERE && (this.#records.flagsOf(address) & Flag.reported) !== 0;
  }

  restoreExpiry(row: RowId): void {
    const address = this.#valueAt(row, Side.committed);
    this.#records.setFlags(address, this.#records.flagsOf(address) & ~Flag.reported);
    this.#fileLease(row, 'add');
  }

  scan(after = 0): RowCursor {
    return new AscendingCursor(this.order, { low: keyOf(0, after + 1), high: END_OF_ORDER });
  }

  scanSlot(slot: number, after: number): { rows: RowId[]; next: number | undefined } {
    const rows: RowId[] = [];
    const cursor = this.scan(after);
    for (let row = cursor.next(); row !== NO_ROW; row = cursor.next()) {
      const address = this.#valueAt(row, Side.committed) || this.#valueAt(row, Side.pending);
      if (slotOf(this.shape.routingOf(this.#readIdentity(address))) === slot) rows.push(row);
      if (this.#meter.spent) return { rows, next: this.seqOf(row) };
    }
    return { rows, next: undefined };
  }

  plan(query: Query, options: ScanOptions): AccessPath {
    return plan(this, query, options);
  }

  redefine(shape: Shape): void {
    const { indexes, fifoGroup } = (this.shape = shape).definition;
    // The groups' own index serves for equality on their field.
    this.#indexes.define(indexes.filter(({ on }) => on.length > 1 || on[0] !== fifoGroup));
  }

  buildIndexes(): boolean {
    return this.#indexes.build();
  }

  get fragmented(): boolean {
    return this.#sweptTo !== NO_ROW || this.#records.pages.fragmented;
  }

  compact(): boolean {
    while (this.fragmented) {
      this.#sweep(SWEPT_PER_WRITE);
      if (this.#meter.spent) return false;
    }
    return true;
  }

  dispose(): boolean {
    this.#memory.use(-this.#memory.used);
    for (let bytes = this.#memory.releaseAny(); bytes > 0; bytes = this.#memory.releaseAny())
      if ((this.#meter.left -= bytes >> 8) <= 0) return false;
    return true;
  }

  #anyRecordOf(row: RowId): Address {
    return this.#rows.addressOf(row, Side.committed) || this.#rows.addressOf(row, Side.pending);
  }

  /** A new row nearly always gets a value at once, so its key is written down only if it is still empty by now. */
  #setLatest(row: RowId, key: Id, hash: number): void {
    const former = this.#latest;
    if (former !== row && former !== NO_ROW && this.#anyRecordOf(former) === NOWHERE)
      this.#rows.setAddress(former, Side.committed, this.#records.writeKey(this.#latestKey));
    this.#latest = row;
    this.#latestKey = key;
    this.#latestHash = hash;
  }

  #hasKey(row: RowId, key: Id): boolean {
    if (row === this.#latest) return key === this.#latestKey;
    const { routed, definition } = this.shape;
    return (
      (routed ? undefined : this.#records.fieldIs(this.#anyRecordOf(row), definition.id, key)) ??
      this.keyOf(row) === key
    );
  }

  #valueAt(row: RowId, side: Side): Address {
    const address = this.#rows.addressOf(row, side);
    return address === NOWHERE || this.#records.flagsOf(address) & Flag.removed ? NOWHERE : address;
  }

  #enter(row: RowId, seq: number): void {
    this.#rows.setSeq(row, seq);
    this.lastSeq = Math.max(this.lastSeq, seq);
    this.order.add(keyOf(row, seq));
  }

  #setCommitted(row: RowId, had: boolean, value: Entry | undefined, expiresAt: number): void {
    const address = this.#rows.addressOf(row, Side.committed);
    if (had) this.#fileLease(row, 'delete');
    this.size += Number(value !== undefined) - Number(had);
    if (!value) return this.#records.setFlags(address, this.#records.flagsOf(address) | Flag.removed);
    this.#rows.setAddress(row, Side.committed, this.#records.write(value, expiresAt, address));
    if (expiresAt !== Infinity) this.#leases.add(row, this.seqOf(row), expiresAt);
  }

  #setPending(row: RowId, value: Entry | undefined, expiresAt: number): void {
    const address = this.#rows.addressOf(row, Side.pending);
    const committed = this.#rows.addressOf(row, Side.committed);
    if (value && committed !== NOWHERE && !this.has(row, Side.committed)) {
      this.#records.free(committed);
      this.#rows.setAddress(row, Side.committed, NOWHERE);
    }
    if (value)
      return this.#rows.setAddress(row, Side.pending, this.#records.write(value, expiresAt, address));
    this.#rows.setAddress(row, Side.pending, NOWHERE);
    if (committed !== NOWHERE) return this.#records.free(address);
    this.#records.setFlags(address, this.#records.flagsOf(address) | Flag.removed);
    this.#rows.setAddress(row, Side.committed, address);
  }

  #fileLease(row: RowId, action: 'add' | 'delete'): void {
    if (action === 'delete' && this.#leases.next === Infinity) return;
    const expiresAt = this.expiryOf(row, Side.committed);
    if (expiresAt !== Infinity) this.#leases[action](row, this.seqOf(row), expiresAt);
  }

  /** Records don't say whose they are, so compaction goes through all the rows to find those in the chosen pages. */
  #sweep(count: number): void {
    if (this.#sweptTo === NO_ROW) this.#records.pages.chooseToEvacuate();
    let row = Math.max(0, this.#sweptTo);
    for (let left = count; left > 0 && row !== NO_ROW; left--, row = this.#rows.after(row)) {
      this.#evacuate(row, Side.committed);
      this.#evacuate(row, Side.pending);
    }
    this.#sweptTo = row;
    this.#meter.left -= count >> 2;
  }

  #evacuate(row: RowId, side: Side): void {
    const address = this.#rows.addressOf(row, side);
    const moved = address === NOWHERE ? NOWHERE : this.#records.evacuate(address);
    if (moved !== address) this.#rows.setAddress(row, side, moved);
  }
}
