import type { Entry } from '../../model/values.js';
import type { Call } from '../state/call.js';
import type { Context } from '../operations/context.js';
import { groupMayHaveMatch } from '../operations/fifo-groups.js';
import type { Row } from '../state/row.js';
import type { SeqSet } from '../collections/seq-set.js';

/**
 * A wakeup walks, in order of arrival, over the calls that a row might now satisfy: its queue, and those whose
 * templates match it. It stops offering the row as soon as one of them has it.
 */
export class Wakeup {
  /** The `seq` of the last call that the walk has passed. */
  served = 0;
  /** How many of its candidates had no use for it when their turn came. */
  misses = 0;
  readonly row: Row;
  /** The row's former committed value, whose going may have opened a FIFO group. */
  readonly #previous: Entry | undefined;
  readonly #context: Context;
  readonly #entries: Entry[] = [];
  readonly #readers: SeqSet<Call>[] = [];
  readonly #takers: SeqSet<Call>[] = [];
  #ended = false;

  constructor(context: Context, row: Row, previous: Entry | undefined) {
    const { table } = (this.row = row);
    this.#context = context;
    this.#previous = previous;
    if (table.waitingReaders.size > 0) {
      const { value, pending } = row;
      if (value) table.waitingReaders.candidates(value, this.#readers);
      if (pending) table.waitingReaders.candidates(pending, this.#readers);
    }
    if (table.waitingTakers.size === 0) return;
    if (row.value) this.#entries.push(row.value);
    if (previous && table.grouped) this.#entries.push(previous);
    for (const entry of this.#entries) table.waitingTakers.candidates(entry, this.#takers);
  }

  /** Adds the calls that must run again although the row is not, or may not stay, free. */
  addCallsToRecheck(calls: Call[]): void {
    const { lock } = this.row;
    if (!lock) return;
    // The last reader may itself be waiting to take the entry.
    if (lock.readers?.length === 1 && lock.readers[0]!.waitingTakers)
      for (const call of lock.readers[0]!.waitingTakers) if (this.#concerns(call)) calls.push(call);
    if (lock.templateWaiters === 0 || lock.owner) return;
    // A call that queues for an entry which has stopped matching must not wait for its next holder too. And a call
    // that could be served in several ways may have lost the last of them when a reader left, and so be deadlocked.
    for (const call of lock.queue!)
      if (call.byTemplate && (!this.#matchesRow(call) || (lock.readers && call.wait!.needs === 'any')))
        calls.push(call);
  }

  next(): Call | undefined {
    if (this.#ended) return undefined;
    const { lock } = this.row;
    let first = lock?.blocksAll ? undefined : lock?.queuedAfter(this.served);
    for (const set of this.#readers)
      first = earliest(
        first,
        set.find((call) => this.#matchesRow(call), this.served),
      );
    if (!this.#canServeTaker) return first;
    let taker: Call | undefined;
    for (const set of this.#takers)
      taker = earliest(
        taker,
        set.find((call) => this.#canTake(call), this.served),
      );
    if (!taker) this.#takers.length = 0;
    return earliest(first, taker);
  }

  /** Whether a candidate, now that its turn has come, is worth running. */
  mayServe(call: Call): boolean {
    const { wait } = call;
    const { lock } = this.row;
    if (!wait || this.#ended) return false;
    if (lock?.queuedAfter(call.seq - 1) === call) return !lock.blocks(call, wait.mode, this.row);
    if (!wait.watch) return false;
    return wait.watch.consumes ? this.#canServeTaker && this.#canTake(call) : this.#matchesRow(call);
  }

  /** Whether a call may be waiting to take the row by its template. */
  get wanted(): boolean {
    return this.#takers.length > 0;
  }

  /** Keeps the row from the takers that are left. */
  offer(): NonNullable<Call['offer']> {
    this.#takers.length = 0;
    return { key: this.row.key, previous: this.#previous };
  }

  end(): void {
    this.#ended = true;
  }

  /** Whether any taker could be served. */
  get #canServeTaker(): boolean {
    const { row } = this;
    return this.#takers.length > 0 && (row.table.grouped || (row.hasValue && !row.lock?.held));
  }

  #concerns(call: Call): boolean {
    return call.table === this.row.table && this.#matchesRow(call);
  }

  #matchesRow({ query }: Call): boolean {
    const { value, pending } = this.row;
    return (
      (value !== undefined && query!.matches(value)) || (pending !== undefined && query!.matches(pending))
    );
  }

  #canTake(call: Call): boolean {
    const { table, value, lock } = this.row;
    const query = call.query!;
    if (!table.grouped) return query.matches(value!);
    if (!this.#entries.some(query.matches)) return false;
    // An exclusive read ignores groups, and is filed with the takers all the same.
    if (call.wait?.takes === false) return value !== undefined && !lock?.held;
    // A call that is at work, or waiting for other work, will look for itself.
    if (!call.wait || call.wait.gate) return false;
    return groupMayHaveMatch(this.#context, call, query, table.shape.routingOf(this.#entries[0]!));
  }
}

function earliest(a: Call | undefined, b: Call | undefined): Call | undefined {
  return a && b ? (a.seq <= b.seq ? a : b) : (a ?? b);
}
