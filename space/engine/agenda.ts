import type { Entry } from '../model/values.js';
import type { Call } from './call.js';
import type { Row } from './store/row.js';
import type { Subscription } from './subscription.js';
import type { Txn } from './transactions/txn.js';

/**
 * What a step of the engine has left to follow up. Nothing is woken in the middle of a change: a commit
 * applies all its effects, and only then do waiters and subscribers get their turn.
 */
export class Agenda {
  /** Rows that changed or lost a holder, each with its previous committed value if it had another. */
  readonly rows: { row: Row; previous: Entry | undefined }[] = [];
  /** Parked calls to run again. */
  readonly calls: Call[] = [];
  /** Transactions that have begun to wait while they hold locks, and so may have closed a cycle. */
  readonly suspects = new Set<Txn>();
  /** Calls that gave way in a deadlock, to run again once all else has moved. */
  readonly later: Call[] = [];
  /** Subscriptions with events for a waiting poll. */
  readonly subscriptions: Subscription[] = [];

  get empty(): boolean {
    const { rows, calls, suspects, later, subscriptions } = this;
    return rows.length + calls.length + suspects.size + later.length + subscriptions.length === 0;
  }

  touch(row: Row, previous: Entry | undefined): void {
    if (previous === undefined && this.rows.at(-1)?.row === row) return;
    this.rows.push({ row, previous });
  }
}
