/** All the SQL. A prepared transaction is named by its recovery key, which has no character that needs escaping. */
import { createHash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { SpaceError } from '../../space/model/errors.js';
import type { PostgresClient } from './connection.js';
import type { Origin } from './origin.js';

const UNDEFINED_OBJECT = '42704';
const NOT_IN_PREREQUISITE_STATE = '55000';
const IN_FAILED_TRANSACTION = '25P02';
const BUSY_TRIES = 50;
const BUSY_PAUSE_MS = 20;

const sqlState = (error: unknown): unknown => (error as { code?: unknown } | undefined)?.code;

export interface Database extends Origin {
  readonly canPrepare: boolean;
}

export async function describe(client: PostgresClient): Promise<Database> {
  const { rows } = await client.query(
    `SELECT 'pg-' || system_identifier || '-' || oid AS family, pg_is_in_recovery()::text AS standby,
            concat(inet_server_addr(), ' ', current_setting('port')) AS address,
            to_hex((extract(epoch FROM pg_postmaster_start_time()) * 1000000)::bigint) AS run,
            current_setting('max_prepared_transactions') AS slots
       FROM pg_control_system(), pg_database WHERE datname = current_database()`,
  );
  const { family, address, run, standby, slots } = rows[0] as Record<string, string>;
  if (standby === 'true') {
    throw new SpaceError('INVALID_ARGUMENT', 'This PostgreSQL server is a standby; connect to its primary.');
  }
  const addressHash = createHash('sha256').update(address!).digest('hex').slice(0, 10);
  return { family: family!, addressHash, run: run!, canPrepare: slots !== '0' };
}

/**
 * Begins a transaction, and marks it with a local setting for `isStillJoined`. The setting lasts exactly as
 * long as the transaction, and takes no snapshot, so SET TRANSACTION may follow.
 */
export async function begin(client: PostgresClient): Promise<void> {
  await client.query(`BEGIN; SET LOCAL tuplegrid.joined = 'yes'`);
}

/** Whether the connection is still in the transaction that `begin` began. */
export async function isStillJoined(client: PostgresClient): Promise<boolean> {
  try {
    return (await client.query('SHOW tuplegrid.joined')).rows[0]!['tuplegrid.joined'] === 'yes';
  } catch (error) {
    return sqlState(error) === IN_FAILED_TRANSACTION;
  }
}

/**
 * Prepares the transaction. Returns false if it had already failed: PostgreSQL then rolls it back, and raises
 * no error.
 */
export async function prepare(client: PostgresClient, key: string): Promise<boolean> {
  return (await client.query(`PREPARE TRANSACTION '${key}'`)).command === 'PREPARE';
}

/**
 * Commits or rolls back a prepared transaction. Returns false if it no longer exists, which is harmless:
 * whoever else settled it had the same outcome from its home.
 */
export async function settle(
  client: PostgresClient,
  key: string,
  verb: 'COMMIT' | 'ROLLBACK',
): Promise<boolean> {
  for (let tries = 1; ; tries++) {
    try {
      await client.query(`${verb} PREPARED '${key}'`);
      return true;
    } catch (error) {
      if (sqlState(error) === UNDEFINED_OBJECT) return false;
      // PostgreSQL says that the transaction is "busy" while another connection is settling it, so that is
      // retried.
      if (sqlState(error) !== NOT_IN_PREREQUISITE_STATE || tries === BUSY_TRIES) throw error;
      await sleep(BUSY_PAUSE_MS);
    }
  }
}

/**
 * Returns the ids of this database's prepared transactions that have the form of a recovery key, oldest
 * first.
 */
export async function preparedKeys(client: PostgresClient): Promise<string[]> {
  const { rows } = await client.query(
    'SELECT gid FROM pg_prepared_xacts WHERE database = current_database() AND gid ~ $1 ORDER BY prepared',
    ['^tuplegrid:[A-Za-z0-9_:-]+$'],
  );
  return rows.map(({ gid }) => gid as string);
}
