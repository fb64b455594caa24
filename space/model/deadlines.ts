import type { Clock, Timer } from './runtime.js';

/**
 * An item with a deadline. Its owner sets `slot` to -1 at first, and after that only `Deadlines` changes
 * either field.
 */
export interface Deadline {
  dueAt: number;
  slot: number;
}

const MAX_AT_ONCE = 10_000;

/** Any number of deadlines on one timer: a binary heap whose items know their place, for quick removal. */
export class Deadlines<T extends Deadline> {
  readonly #runtime: Clock;
  readonly #expire: (item: T) => void;
  readonly #keepsAlive: boolean;
  readonly #heap: T[] = [];
  #timer: Timer | undefined;
  #armedFor = Infinity;

  /** With `keepAlive`, the process keeps running for as long as any deadline is set, even an infinite one. */
  constructor(runtime: Clock, expire: (item: T) => void, options: { keepAlive: boolean }) {
    this.#runtime = runtime;
    this.#expire = expire;
    this.#keepsAlive = options.keepAlive;
  }

  get size(): number {
    return this.#heap.length;
  }

  set(item: T, dueAt: number): void {
    item.dueAt = dueAt;
    if (item.slot < 0) {
      item.slot = this.#heap.push(item) - 1;
      if (this.#keepsAlive && item.slot === 0) this.#timer?.keepAlive(true);
    }
    this.#place(item);
    this.#arm();
  }

  delete(item: T): void {
    if (item.slot < 0) return;
    const last = this.#heap.pop()!;
    if (last !== item) {
      last.slot = item.slot;
      this.#place(last);
    }
    item.slot = -1;
    if (this.#keepsAlive && this.#heap.length === 0) this.#timer?.keepAlive(false);
  }

  /** Expires what is due, without waiting for the timer. If that is very much, the rest is left to the timer. */
  runDue(now = this.#runtime.now()): void {
    for (let left = MAX_AT_ONCE; left > 0; left--) {
      const first = this.#heap[0];
      if (!first || first.dueAt > now) return;
      this.delete(first);
      this.#expire(first);
    }
  }

  clear(): void {
    for (const item of this.#heap.splice(0)) item.slot = -1;
    this.#timer?.cancel();
    this.#timer = undefined;
  }

  /**
   * Sets the timer for the first deadline. A running timer is only ever moved to an earlier time; if it fires
   * too early, it finds nothing due and is set again.
   */
  #arm(): void {
    const first = this.#heap[0];
    if (!first || (this.#timer && this.#armedFor <= first.dueAt)) return;
    this.#timer?.cancel();
    this.#armedFor = first.dueAt;
    this.#timer = this.#runtime.setTimer(Math.max(0, first.dueAt - this.#runtime.now()), () => {
      this.#timer = undefined;
      this.runDue();
      this.#arm();
    });
    this.#timer.keepAlive(this.#keepsAlive);
  }

  /** Moves an item from its slot up or down to where it belongs. */
  #place(item: T): void {
    const heap = this.#heap;
    let slot = item.slot;
    for (;;) {
      let next = (slot - 1) >> 1;
      if (slot === 0 || heap[next]!.dueAt <= item.dueAt) {
        next = 2 * slot + 1;
        if (next + 1 < heap.length && heap[next + 1]!.dueAt < heap[next]!.dueAt) next++;
        if (next >= heap.length || heap[next]!.dueAt >= item.dueAt) break;
      }
      const other = (heap[slot] = heap[next]!);
      other.slot = slot;
      heap[next] = item;
      slot = next;
    }
    heap[slot] = item;
    item.slot = slot;
  }
}
