/** One entry's lock: which modes exist, which of them conflict, and who gets the lock next. */
export type LockMode = 'shared' | 'exclusive';

const STRENGTH: Record<LockMode, number> = { shared: 1, exclusive: 2 };

/** Whether a transaction that holds a lock in one mode need not ask for it in the other. */
export const implies = (held: LockMode, wanted: LockMode): boolean => STRENGTH[held] >= STRENGTH[wanted];

/** How many times in a row the first in a queue can be passed by waiters that hold other locks. */
const MAX_OUT_OF_TURN = 8;

/** What a lock needs to know of a transaction. */
export interface Holder {
  /** Its calls that are waiting. */
  readonly calls: ReadonlySet<unknown> | undefined;
}

/** What a lock needs to know of a call that wants it. `Call` and `Wait` explain the fields. */
export interface Waiter<Txn> {
  readonly txn: Txn | undefined;
  readonly seq: number;
  readonly final: boolean;
  readonly barges: boolean;
  readonly byTemplate: boolean;
  readonly wait:
    | { readonly mode: LockMode; readonly needs: string; readonly takes: boolean; readonly holding: boolean }
    | undefined;
}

/** The holders of a row, its pending change and its queue. A row with none of these has no Lock. */
export class Lock<Txn extends Holder, Call extends Waiter<Txn>, Change> {
  /** The exclusive holder. While there is one, there are no readers. */
  owner: Txn | undefined = undefined;
  readers: Txn[] | undefined = undefined;
  change: Change | undefined = undefined;
  /** The calls that wait for it, in order of arrival. */
  queue: Call[] | undefined = undefined;
  /** How many in the queue want the row only for as long as it matches their templates. */
  templateWaiters = 0;
  #writers = 0;
  #takers = 0;
  /** Those in the queue whose transactions hold other locks, in order of arrival. */
  #holding: Call[] | undefined = undefined;
  #servedOutOfTurn = 0;

  get held(): boolean {
    return this.owner !== undefined || this.readers !== undefined;
  }

  holders(): readonly Txn[] {
    return this.owner ? [this.owner] : (this.readers ?? []);
  }

  modeOf(txn: Txn): LockMode | undefined {
    if (this.owner === txn) return 'exclusive';
    return this.readers?.includes(txn) ? 'shared' : undefined;
  }

  setMode(txn: Txn, mode: LockMode | undefined): void {
    if (this.owner === txn) this.owner = undefined;
    const at = this.readers?.indexOf(txn) ?? -1;
    if (at >= 0 && this.readers!.length === 1) this.readers = undefined;
    else if (at >= 0) this.readers!.splice(at, 1);

    if (mode === 'exclusive') this.owner = txn;
    else if (mode === 'shared' && this.readers) this.readers.push(txn);
    else if (mode === 'shared') this.readers = [txn];
  }

  /**
   * Whether the call has to wait for the lock. A new reader also waits behind an earlier writer, which a stream of
   * readers would otherwise starve. That applies only to a reader that will keep the lock and has time to wait. In the
   * same way a new reader waits for an expired entry to go, or readers could keep that alive for ever.
   */
  blocks(call: Call, mode: LockMode, entry: { readonly expired: boolean }): boolean {
    const { txn } = call;
    if (this.owner) return this.owner !== txn;
    if (!this.readers) return false;
    if (mode === 'exclusive') return this.readers.length > 1 || this.readers[0] !== txn;
    if (!txn || call.barges) return false;
    if (entry.expired) return !this.readers.includes(txn);
    if (this.#writers === 0 || call.final || this.readers.includes(txn)) return false;
    for (const other of this.queue!) {
      if (other.seq >= call.seq) break;
      if (other.wait!.mode === 'exclusive' && other.txn !== txn) return true;
    }
    return false;
  }

  /** Whether it is clear, without looking at each waiter, that nobody in the queue can have the lock. */
  get blocksAll(): boolean {
    return (
      this.owner !== undefined || ((this.readers?.length ?? 0) > 1 && this.#writers === this.queue?.length)
    );
  }

  /** Whether the lock is free, and a waiter may have a claim to go ahead of its turn. */
  get contested(): boolean {
    return this.#holding !== undefined && this.#takers === 0 && !this.held;
  }

  /**
   * The waiter that gets a contested lock ahead of its turn, if any. Serving one that holds other locks lets
   * it finish and free those. Serving one that holds none only adds a holder that may come to wait, and
   * on a few busy entries nearly every such holder ends in a deadlock.
   */
  nextOutOfTurn(): Call | undefined {
    if (!this.contested) return undefined;
    const queue = this.queue!;
    const { txn } = this.#holding![0]!;
    // A transaction's own calls keep their order.
    const call = txn!.calls!.size > 1 ? queue.find((other) => other.txn === txn)! : this.#holding![0]!;
    if (call === queue[0] || this.#servedOutOfTurn >= MAX_OUT_OF_TURN) return undefined;
    this.#servedOutOfTurn++;
    return call;
  }

  /** Gives the first call in the queue that arrived after `seq`. */
  queuedAfter(seq: number): Call | undefined {
    const { queue } = this;
    if (!queue) return undefined;
    let low = 0;
    for (let high = queue.length; low < high;) {
      const middle = (low + high) >> 1;
      if (queue[middle]!.seq <= seq) low = middle + 1;
      else high = middle;
    }
    return queue[low];
  }

  enqueue(call: Call): void {
    this.#count(call, 1);
    this.queue = inserted(this.queue, call);
    if (mayGoOutOfTurn(call)) this.#holding = inserted(this.#holding, call);
  }

  dequeue(call: Call): void {
    this.#count(call, -1);
    if (this.queue![0] === call) this.#servedOutOfTurn = 0;
    this.queue = without(this.queue!, call);
    if (mayGoOutOfTurn(call)) this.#holding = without(this.#holding!, call);
  }

  #count(call: Call, step: 1 | -1): void {
    if (call.byTemplate) this.templateWaiters += step;
    if (call.wait!.mode === 'exclusive') this.#writers += step;
    if (call.wait!.takes) this.#takers += step;
  }
}

const mayGoOutOfTurn = ({ wait }: Waiter<unknown>): boolean =>
  wait!.holding && wait!.needs === 'all' && !wait!.takes;

function inserted<Call extends Waiter<unknown>>(calls: Call[] | undefined, call: Call): Call[] {
  if (!calls) return [call];
  let at = calls[0]!.seq > call.seq ? 0 : calls.length;
  while (at > 0 && calls[at - 1]!.seq > call.seq) at--;
  calls.splice(at, 0, call);
  return calls;
}

function without<Call>(calls: Call[], call: Call): Call[] | undefined {
  if (calls.length === 1) return undefined;
  if (calls[0] === call) calls.shift();
  else calls.splice(calls.indexOf(call), 1);
  return calls;
}
