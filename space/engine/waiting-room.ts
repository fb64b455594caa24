/** Where blocked calls are filed, so that each is found by just the events that could unblock it. */
import type { Entry } from '../model/values.js';
import type { Call, Wait } from './call.js';
import { groupHasMatch } from './operations/fifo-groups.js';
import type { Row } from './store/row.js';
import type { SeqSet } from './store/seq-set.js';
import type { Store } from './store/store.js';

export function park(call: Call, wait: Wait): void {
  call.wait = wait;
  for (const row of wait.rows) row.lock!.enqueue(call);
  for (const txn of wait.txns) (txn.dependents ??= new Set()).add(call);
  if (wait.values) call.table.heldWrites.add(call);
  if (wait.watch)
    call.unwatch ??= call.table[wait.watch.exclusive ? 'takers' : 'readers'].add(call, call.query!.terms);
}

/** It stays among its table's readers or takers, where filing it again would cost more than passing it over. */
export function unpark(call: Call, store: Store): void {
  const { wait } = call;
  if (!wait) return;
  for (const row of wait.rows) {
    row.lock!.dequeue(call);
    store.tidy(row);
  }
  for (const txn of wait.txns) txn.dependents!.delete(call);
  if (wait.values) call.table.heldWrites.delete(call);
  call.wait = undefined;
}

export interface Waker {
  retry(call: Call): void;
  /** A peeking taker has been told of the row, which is kept from later ones until it has had its chance. */
  offer(call: Call, offer: NonNullable<Call['offer']>): void;
}

/**
 * Runs again, in order of arrival, the calls that a row might now satisfy: its queue, and those whose
 * templates match it. It stops offering the row as soon as one of them has it. `previous` is its former
 * committed value, whose going may have opened a FIFO group.
 */
export function wake(row: Row, previous: Entry | undefined, waker: Waker): void {
  const { table } = row;
  const sole = row.lock?.readers?.length === 1 ? row.lock.readers[0]! : undefined;
  const readers = table.readers.size > 0 ? table.readers.list(row.value, row.pending) : [];
  const takers = table.takers.size > 0 ? new Takers(row, previous) : undefined;
  let reader = 0;
  for (let served = 0; ;) {
    const queued = row.lock?.owner ? undefined : nextQueued(row, served);
    const call = earliest(earliest(queued, readers[reader]), takers?.next(served));
    if (!call) break;
    served = call.seq;
    if (call === readers[reader]) reader++;
    const { wait } = call;
    if (!wait || (call !== queued && !wait.watch)) continue;
    if (call === queued ? row.lock!.blocks(call, wait.mode) : !wait.watch!.exclusive && !mightSee(call, row))
      continue;
    waker.retry(call);
    if (!call.wait && call.peeks && wait.watch?.exclusive) {
      waker.offer(call, { row, previous });
      if (takers) takers.done = true;
    }
  }
  // The last reader may itself be waiting to take the entry.
  if (sole) for (const call of [...sole.calls]) if (call.wait?.watch?.exclusive) waker.retry(call);
}

function earliest(a: Call | undefined, b: Call | undefined): Call | undefined {
  return a && b ? (a.seq <= b.seq ? a : b) : (a ?? b);
}

function nextQueued(row: Row, after: number): Call | undefined {
  const queue = row.lock?.queue;
  if (!queue) return undefined;
  let [low, high] = [0, queue.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (queue[middle]!.seq <= after) low = middle + 1;
    else high = middle;
  }
  return queue[low];
}

function mightSee({ query }: Call, { value, pending }: Row): boolean {
  return (value !== undefined && query!.matches(value)) || (pending !== undefined && query!.matches(pending));
}

/** The waiting takers that a row could serve. */
class Takers {
  done = false;
  readonly #row: Row;
  readonly #entries: Entry[];
  readonly #sets: SeqSet<Call>[] = [];

  constructor(row: Row, previous: Entry | undefined) {
    this.#row = row;
    this.#entries = [row.value, row.table.groups && previous].filter((entry) => entry !== undefined);
    for (const entry of this.#entries) row.table.takers.candidates(entry, this.#sets);
  }

  next(after: number): Call | undefined {
    const { table, value, lock } = this.#row;
    if (this.done || (!table.groups && (!value || lock?.held))) return undefined;
    let first: Call | undefined;
    for (const set of this.#sets)
      first = earliest(
        first,
        set.find((call) => this.#serves(call), after),
      );
    this.done = first === undefined;
    return first;
  }

  #serves(call: Call): boolean {
    const { table, value, lock } = this.#row;
    const query = call.query!;
    if (!table.groups) return query.matches(value!);
    if (!this.#entries.some(query.matches)) return false;
    // An exclusive read ignores groups, and is filed with the takers all the same.
    if (call.wait?.watch?.takes === false) return value !== undefined && !lock?.held;
    return groupHasMatch(call, query, table.shape.routingOf(this.#entries[0]!));
  }
}
