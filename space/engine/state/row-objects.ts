/**
 * Makes an object for a row when the engine asks for one, and takes it back at the end of the step. A row's tag in the
 * store says what there is:
 *
 *   0          nothing; the row is unlocked
 *   positive   an object, which stays while it has a queue or attempts, or a lock while there are few such objects
 *   negative   a packed lock, which all the rows that are held in the same way share
 *
 * So a transaction can lock millions of entries at a few bytes each, and the rest of the engine sees only objects.
 */
import { Lock } from '../locks/lock.js';
import type { Slicer } from '../slicing/slicer.js';
import { type RowId, Side } from '../store/store.js';
import { type PendingChange, Row, type RowLock } from './row.js';
import type { Table } from './table.js';
import type { Txn } from './txn.js';

/** A locked row keeps its decoded values from one step to the next if they are no larger than this. */
const KEPT_VALUE_BYTES = 512;
const UNITS_PER_OBJECT = 4;

/** The holders of a lock, and their change. */
export interface Holders {
  readonly owner: Txn | undefined;
  readonly readers: readonly Txn[] | undefined;
  readonly change: PendingChange | undefined;
}

interface PackedLock extends Holders {
  readonly name: string;
  readonly tag: number;
  rowCount: number;
}

/** Things by small numbers, which are used again. */
class Numbered<T> {
  size = 0;
  #items: (T | undefined)[] = [undefined];
  #unused: number[] = [];

  get(number: number): T {
    return this.#items[number]!;
  }

  /** Gives the number for the next item, which must then be `set`. */
  reserve(): number {
    this.size++;
    return this.#unused.pop() ?? this.#items.length;
  }

  set(number: number, item: T): T {
    return (this.#items[number] = item);
  }

  delete(number: number): void {
    this.#items[number] = undefined;
    this.#unused.push(number);
    if (--this.size === 0 && this.#items.length > 1024) [this.#items, this.#unused] = [[undefined], []];
  }
}

export class RowObjects {
  readonly #slicer: Slicer;
  readonly #objects = new Numbered<Row>();
  readonly #packed = new Numbered<PackedLock>();
  readonly #packedByName = new Map<string, PackedLock>();
  #lastPacked: PackedLock | undefined;
  readonly #listed: Row[] = [];

  constructor(slicer: Slicer) {
    this.#slicer = slicer;
  }

  /** How many rows have an object, and how many kinds of packed lock there are. */
  get size(): number {
    return this.#objects.size + this.#packed.size;
  }

  get(table: Table, id: RowId): Row {
    const tag = table.rows.tagOf(id);
    if (tag > 0) return this.list(this.#objects.get(tag));
    const own = this.#objects.reserve();
    const row = this.#objects.set(own, new Row(table, id, own));
    table.rows.setTag(id, own);
    if (tag < 0) row.lock = this.#unpack(this.#packed.get(-tag));
    this.#slicer.meter.left -= UNITS_PER_OBJECT;
    return this.list(row);
  }

  /** Gives who holds a row, without making an object for it. The id may be that of a row that has been dropped. */
  holdersOf(table: Table, id: RowId): Holders | undefined {
    const tag = table.rows.tagOf(id);
    return tag === 0 ? undefined : tag < 0 ? this.#packed.get(-tag) : this.#objects.get(tag).lock;
  }

  list(row: Row): Row {
    if (!row.listed) this.#listed.push(row);
    row.listed = true;
    return row;
  }

  /** Ends the step. A row that has nothing left is dropped from the store. */
  sweep(): void {
    for (let row = this.#listed.pop(); row; row = this.#listed.pop()) {
      const { table, id } = row;
      row.listed = false;
      if (row.lock && !row.lock.held && !row.lock.queue) row.lock = undefined;
      const { lock } = row;
      if (row.retry || lock?.queue || (lock && this.#objects.size <= this.#slicer.slicing.rowObjects)) {
        if (row.knownValue && (!lock || table.rows.bytesOf(id, Side.committed) > KEPT_VALUE_BYTES))
          row.knownValue = null;
        if (row.knownPending && table.rows.bytesOf(id, Side.pending) > KEPT_VALUE_BYTES)
          row.knownPending = null;
        continue;
      }
      this.#objects.delete(row.tag);
      table.rows.setTag(id, lock ? -this.#pack(lock).tag : 0);
      if (!lock && !row.hasValue) table.rows.drop(id);
    }
  }

  #pack({ owner, readers, change }: RowLock): PackedLock {
    let packed = this.#lastPacked;
    if (
      !packed ||
      packed.owner !== owner ||
      packed.change !== change ||
      !sameReaders(packed.readers, readers)
    ) {
      const holders = owner?.serial ?? `(${readers!.map(({ serial }) => serial).join()})`;
      const name = change
        ? `${holders} ${change.replaces} ${change.renews} ${change.by?.serial}`
        : `${holders}`;
      packed = this.#packedByName.get(name);
      if (!packed) {
        const tag = this.#packed.reserve();
        packed = this.#packed.set(tag, { owner, readers, change, name, tag, rowCount: 0 });
        this.#packedByName.set(name, packed);
      }
    }
    packed.rowCount++;
    return (this.#lastPacked = packed);
  }

  #unpack(packed: PackedLock): RowLock {
    const lock: RowLock = new Lock();
    lock.owner = packed.owner;
    lock.readers = packed.readers?.slice();
    lock.change = packed.change;
    if (--packed.rowCount > 0) return lock;
    this.#packed.delete(packed.tag);
    this.#packedByName.delete(packed.name);
    if (this.#lastPacked === packed) this.#lastPacked = undefined;
    return lock;
  }
}

function sameReaders(a: readonly Txn[] | undefined, b: readonly Txn[] | undefined): boolean {
  return a && b ? a.length === b.length && a.every((txn, at) => txn === b[at]) : a === b;
}
