/**
 * Runs parked calls again in order of arrival, across all the rows that a step has touched. Going row by row would not
 * do, since a call that one row woke could take another row from a call that came before it. The one exception to that
 * order is a freed lock's own: see `Lock.nextOutOfTurn`.
 */
import { ChurnMap } from '../../model/churn-map.js';
import type { Context } from '../operations/context.js';
import type { WorkQueue } from '../state/work-queue.js';
import type { Call } from '../state/call.js';
import type { Row } from '../state/row.js';
import { Wakeup } from './wakeup.js';

/**
 * When many rows suit many waiters, each waiter passes over all but one. A row that has been passed over
 * this often, and that nobody queues for, waits until the others are done, which keeps the work linear.
 */
const MAX_MISSES = 8;

export interface Waker {
  retry(call: Call): void;
  /** A peeking taker has been told of the row, which is kept from later ones until it has had its chance. */
  offer(call: Call, offer: NonNullable<Call['offer']>): void;
}

interface Turn {
  readonly call: Call;
  /** The rows whose next candidate it is. */
  readonly wakeups: Wakeup[];
  /** It is run again whatever those rows say. */
  certain: boolean;
}

export class WakeQueue {
  readonly #work: WorkQueue;
  readonly #waker: Waker;
  readonly #context: Context;
  readonly #turns = new ChurnMap<Call, Turn>();
  /** The turns as a binary heap, in order of arrival. */
  readonly #heap: Turn[] = [];
  #latest = new Map<Row, Wakeup>();
  readonly #postponed: Wakeup[] = [];
  readonly #contested: Row[] = [];

  constructor(work: WorkQueue, waker: Waker, context: Context) {
    this.#context = context;
    this.#work = work;
    this.#waker = waker;
  }

  /** Works through the rows and calls in the work queue, and those that the woken calls add to it. */
  run(): void {
    let resumed = 0;
    for (this.#absorb(); ; this.#absorb()) {
      if (this.#contested.length > 0) this.#serveOutOfTurn(this.#contested.pop()!);
      else if (this.#heap.length > 0) this.#serve(this.#pop());
      else if (resumed < this.#postponed.length) this.#advance(this.#postponed[resumed++]!);
      else break;
    }
    this.#postponed.length = 0;
    if (this.#latest.size > 0) this.#latest = new Map();
  }

  #absorb(): void {
    const { calls, rows } = this.#work;
    for (const { row, previous, served } of rows) {
      const wakeup = new Wakeup(this.#context, row, previous);
      if (served) {
        wakeup.served = served;
        this.#advance(wakeup);
        continue;
      }
      // The newest wakeup for a row replaces an older one, except in a FIFO group, where each former value matters.
      if (!row.table.grouped) this.#latest.get(row)?.end();
      wakeup.addCallsToRecheck(calls);
      if (row.lock?.contested && !wakeup.wanted) this.#contested.push(row);
      if (this.#advance(wakeup)) this.#latest.set(row, wakeup);
    }
    for (const call of calls) if (call.wait) this.#turnOf(call).certain = true;
    rows.length = calls.length = 0;
  }

  #serveOutOfTurn({ lock }: Row): void {
    const call = lock?.nextOutOfTurn();
    if (call) this.#waker.retry(call);
  }

  #serve({ call, wakeups, certain }: Turn): void {
    const { wait } = call;
    const cause = wakeups.find((wakeup) => wakeup.mayServe(call));
    if (cause || certain) this.#waker.retry(call);
    if (cause && wait!.watch?.consumes) {
      // The row is still free while a taker searches in slices, and would set all the others searching too.
      if (call.wait?.gate) call.kept = { ...cause.offer(), table: cause.row.table };
      else if (!call.wait && call.peeks) this.#waker.offer(call, cause.offer());
    }
    for (const wakeup of wakeups) {
      wakeup.served = call.seq;
      if (wakeup !== cause && ++wakeup.misses > MAX_MISSES && !wakeup.row.lock?.queue)
        this.#postponed.push(wakeup);
      else this.#advance(wakeup);
    }
  }

  /** Files the wakeup under the next call that its row may serve, and gives whether there is one. */
  #advance(wakeup: Wakeup): boolean {
    const call = wakeup.next();
    if (call) this.#turnOf(call).wakeups.push(wakeup);
    return call !== undefined;
  }

  #turnOf(call: Call): Turn {
    let turn = this.#turns.get(call);
    if (turn) return turn;
    this.#turns.set(call, (turn = { call, wakeups: [], certain: false }));
    const heap = this.#heap;
    let at = heap.length;
    for (; at > 0 && heap[(at - 1) >> 1]!.call.seq > call.seq; at = (at - 1) >> 1)
      heap[at] = heap[(at - 1) >> 1]!;
    return (heap[at] = turn);
  }

  #pop(): Turn {
    const heap = this.#heap;
    const first = heap[0]!;
    const last = heap.pop()!;
    this.#turns.delete(first.call);
    if (last === first) return first;
    let at = 0;
    for (let child = 1; child < heap.length; at = child, child = 2 * at + 1) {
      if (child + 1 < heap.length && heap[child + 1]!.call.seq < heap[child]!.call.seq) child++;
      if (heap[child]!.call.seq > last.call.seq) break;
      heap[at] = heap[child]!;
    }
    heap[at] = last;
    return first;
  }
}
