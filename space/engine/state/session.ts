import { ChurnMap, ChurnSet } from '../../model/churn-map.js';
import { SpaceError } from '../../model/errors.js';
import type { ReplySink } from '../../protocol/connection.js';
import type { Call } from './call.js';
import type { Subscription } from './subscription.js';
import type { Table } from './table.js';
import type { Txn } from './txn.js';
import type { View } from './view.js';

/** What a partition holds for one connection. All of it goes when the connection does. */
export class Session {
  closed = false;
  /** Its calls never hold a lock, not even while they wait. */
  readOnly = false;
  /**
   * It has loaded entries from a backup file, so its definitions aren't checked against the entries. The first release
   * accepted optional fields that stored entries don't fit, and its backups must still restore.
   */
  restoring = false;
  /** The URL that this connection announced, if it is a transaction manager's. */
  managerUrl: string | undefined;
  /**
   * The tables by type id. A type that was refused is tried again at each use, since the cause may have been mended.
   */
  readonly tables = new Map<number, Table | (() => Table)>();
  /** The calls that are waiting, by id. */
  readonly calls = new ChurnMap<number, Call>();
  /** Those of them that are at work in slices, or waiting for such work. */
  readonly atGates = new Set<Call>();
  readonly txns = new ChurnSet<Txn>();
  /** The shared transactions in which it is a guest, each with the number of parts that it has open. */
  readonly parts = new Map<Txn, number>();
  /** The tables that it has begun to iterate over. */
  readonly iterated = new Set<Table>();
  readonly subscriptions = new Map<number, Subscription>();
  readonly views = new Map<number, View>();
  /** The requests that have come while one of its types is being checked against the entries. */
  backlog: { run: () => void; refuse: (reason: SpaceError) => void }[] | undefined = undefined;
  /** For each of its control requests that is at work in slices, the function that ends it with an error. */
  readonly requests = new Set<(reason: SpaceError) => void>();

  constructor(
    readonly key: string,
    readonly replies: ReplySink,
  ) {}

  table(typeId: number): Table {
    let table = this.tables.get(typeId);
    if (!table) throw new SpaceError('PROTOCOL_ERROR', `No type has the handle ${typeId}.`);
    if (typeof table === 'function') this.tables.set(typeId, (table = table()));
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
