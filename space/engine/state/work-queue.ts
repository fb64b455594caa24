import type { Entry } from '../../model/values.js';
import type { Call } from './call.js';
import type { Row } from './row.js';
import type { Subscription } from './subscription.js';
import type { Txn } from './txn.js';

/**
 * What a step of the engine has left for the scheduler to follow up. Nothing is woken in the middle of a change:
 * a commit applies all its effects, or a slice of them, and only then do waiters and subscribers get their turn.
 */
export class WorkQueue {
  /**
   * The rows that have changed or lost a holder, each with its previous committed value if it had another. With `served`,
   * a row's wakeup was broken off, and goes on after the call with that `seq`.
   */
  readonly rows: { row: Row; previous: Entry | undefined; served?: number }[] = [];
  /** The parked calls to run again. */
  readonly calls: Call[] = [];
  /** What may have closed a cycle of waits: a holder's call that has begun to wait, or a waiter that has got a lock. */
  readonly deadlockChecks = new Set<Call | Txn>();
  /** The transactions of single calls that have missed a new match, and must start again. */
  readonly outdated: Txn[] = [];
  /** The calls that gave way in a deadlock. They run again once all else has moved. */
  readonly restarts: Call[] = [];
  /** The subscriptions that have events for a waiting poll. */
  readonly subscriptions: Subscription[] = [];

  get empty(): boolean {
    const { rows, calls, deadlockChecks, outdated, restarts, subscriptions } = this;
    return (
      rows.length +
        calls.length +
        deadlockChecks.size +
        outdated.length +
        restarts.length +
        subscriptions.length ===
      0
    );
  }

  /** Notes that a row has changed or lost a holder, for its table's watchers and any call that could be waiting. */
  touch(row: Row, previous?: Entry): void {
    const { table } = row;
    table.didChange(row, previous);
    if (!row.lock?.queue && table.waitingReaders.size === 0 && table.waitingTakers.size === 0) return;
    const last = this.rows.at(-1);
    if (previous !== undefined || last?.row !== row || last.served) this.rows.push({ row, previous });
  }
}
