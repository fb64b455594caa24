import { ChurnMap, ChurnSet } from '../model/churn-map.js';
import { SpaceError } from '../model/errors.js';
import type { ReplySink } from '../protocol/connection.js';
import type { Call } from './call.js';
import type { Table } from './store/table.js';
import type { Subscription } from './subscription.js';
import type { Txn } from './transactions/txn.js';

/** What a partition holds for one connection. All of it goes when the connection does. */
export class Session {
  closed = false;
  /** Its calls never hold a lock, not even while they wait. */
  readOnly = false;
  /** The URL that this connection announced, if it is a transaction manager's. */
  managerUrl: string | undefined;
  readonly tables = new Map<number, Table | SpaceError>();
  /** The calls that are waiting, by id. */
  readonly calls = new ChurnMap<number, Call>();
  readonly txns = new ChurnSet<Txn>();
  /** The shared transactions in which it has parts open, and how many. */
  readonly parts = new Map<Txn, number>();
  readonly subscriptions = new Map<number, Subscription>();

  constructor(
    readonly key: string,
    readonly replies: ReplySink,
  ) {}

  table(handle: number): Table {
    const table =
      this.tables.get(handle) ?? new SpaceError('PROTOCOL_ERROR', `No type has the handle ${handle}.`);
    if (table instanceof SpaceError) throw table;
    if (table.conflict) throw table.conflict;
    return table;
  }

  resolve(callId: number, result: unknown): void {
    if (callId !== 0 && !this.closed) this.replies.resolve(callId, result);
  }

  reject(callId: number, error: SpaceError): void {
    if (callId !== 0 && !this.closed) this.replies.reject(callId, error);
  }
}
