import { Transaction } from '../../client/transactions/transaction.js';
import { SpaceError } from '../../space/model/errors.js';
import { checkArgument, rule } from '../../space/model/options.js';
import {
  type PostgresClient,
  type PostgresPool,
  type PostgresQuery,
  type PostgresResult,
  type Source,
  acquire,
  checkSource,
  using,
} from './connection.js';
import { nameOf } from './origin.js';
import { PostgresParticipant } from './participant.js';
import { type Database, begin, describe } from './statements.js';

/** The PostgreSQL side of a transaction. */
export interface PostgresTransaction {
  /**
   * Works like `pg`'s `query`, but once the transaction has ended it rejects with `TRANSACTION_ENDED` rather
   * than autocommit.
   */
  query<Row = Record<string, unknown>>(
    query: PostgresQuery,
    values?: unknown[],
  ): Promise<PostgresResult<Row>>;
}

const TRANSACTION = rule('a transaction', (value) => value instanceof Transaction);

const joined = new WeakMap<Transaction, Map<Source, Promise<PostgresTransaction>>>();
const databases = new WeakMap<PostgresClient, Database>();

/**
 * Begins a PostgreSQL transaction that commits if and only if `tx` does. A pool's connection is checked out and
 * released for you. Joining the same pool or client to `tx` again gives the same PostgreSQL transaction.
 */
export async function joinPostgres(
  tx: Transaction,
  database: PostgresPool | PostgresClient,
): Promise<PostgresTransaction> {
  checkArgument('joinPostgres', 'the first argument', tx, TRANSACTION);
  checkSource('joinPostgres', database);
  const scope = tx.scope();
  scope.checkOpen('changes');
  const sides = joined.get(tx) ?? new Map<Source, Promise<PostgresTransaction>>();
  joined.set(tx, sides);
  const side =
    sides.get(database) ??
    enlist(tx, database).catch((error: unknown) => {
      sides.delete(database);
      throw error;
    });
  sides.set(database, side);
  return scope.track(side);
}

async function enlist(tx: Transaction, source: Source): Promise<PostgresTransaction> {
  const checkout = await acquire(source);
  try {
    const database = databases.get(checkout.client) ?? (await describe(checkout.client));
    databases.set(checkout.client, database);
    if (!database.canPrepare) {
      throw new SpaceError(
        'INVALID_ARGUMENT',
        'This PostgreSQL server has max_prepared_transactions = 0; set it to max_connections or more, and restart the server.',
      );
    }
    await begin(checkout.client);
    const participant = new PostgresParticipant(tx, source, checkout, nameOf(database));
    await tx.join(participant);
    return {
      query: <Row>(query: PostgresQuery, values?: unknown[]) =>
        participant.query(query, values) as Promise<PostgresResult<Row>>,
    };
  } catch (error) {
    await using(checkout, (client) => client.query('ROLLBACK')).catch(() => {});
    throw error;
  }
}
