import { NO_ROW, type RowId } from '../store.js';
import { type Key, ROW, keyOf } from './keys.js';
import type { Tree } from './tree.js';

const time = new DataView(new ArrayBuffer(8));

/** The rows that expire, by time and then oldest first. */
export class Leases {
  /** The earliest time among them. */
  next = Infinity;
  readonly #tree: Tree;
  readonly #expiryOf: (row: RowId) => number;

  constructor(tree: Tree, expiryOf: (row: RowId) => number) {
    this.#tree = tree;
    this.#expiryOf = expiryOf;
  }

  first(): RowId {
    return this.#tree.first()?.[ROW] ?? NO_ROW;
  }

  add(row: RowId, seq: number, expiresAt: number): void {
    if (expiresAt === Infinity) return;
    this.#tree.add(leaseKey(row, seq, expiresAt));
    this.next = Math.min(this.next, expiresAt);
  }

  delete(row: RowId, seq: number, expiresAt: number): void {
    if (expiresAt === Infinity) return;
    this.#tree.delete(leaseKey(row, seq, expiresAt));
    if (expiresAt > this.next) return;
    const first = this.first();
    this.next = first === NO_ROW ? Infinity : this.#expiryOf(first);
  }
}

/** The bits of a float that isn't negative sort as it does. */
function leaseKey(row: RowId, seq: number, expiresAt: number): Key {
  const key = keyOf(row, seq);
  time.setFloat64(0, Math.max(0, expiresAt));
  key.push(time.getInt32(0), time.getInt32(4) ^ 0x80000000);
  return key;
}
