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
  /** What may have closed a cycle: a holder's call that has begun to wait, or a waiter that has got a lock. */
  readonly suspects = new Set<Call | Txn>();
  /** The single calls that have missed a new match, and must start again. */
  readonly outdated: Txn[] = [];
  /** Calls that gave way in a deadlock, to run again once all else has moved. */
  readonly later: Call[] = [];
  /** Subscriptions with events for a waiting poll. */
  readonly subscriptions: Subscription[] = [];

  get empty(): boolean {
    const { rows, calls, suspects, outdated, later, subscriptions } = this;
    return (
      rows.length + calls.length + suspects.size + outdated.length + later.length + subscriptions.length === 0
    );
  }

  touch(row: Row, previous: Entry | undefined): void {
    if (previous === undefined && this.rows.at(-1)?.row === row) return;
    this.rows.push({ row, previous });
  }
}
