import { Space } from '../../client/space.js';
import { checkArgument, rule } from '../../space/model/options.js';
import { type PostgresClient, type PostgresPool, borrow, checkSource, using } from './connection.js';
import { describe, preparedKeys, settle } from './statements.js';

/** What a recovery found. Each string is a recovery key, which is also the `gid` in `pg_prepared_xacts`. */
export interface PostgresRecovery {
  readonly committed: string[];
  readonly rolledBack: string[];
  /** Skipped: their transactions are still open. */
  readonly active: string[];
  /** Left alone: their home has lost its history, or is in another space. Someone has to decide. */
  readonly unknown: string[];
  /** Commits that this database already had, and that their home may now forget. */
  readonly acknowledged: string[];
  /** Left for the next recovery, as when the role may not finish them. */
  readonly failed: { readonly key: string; readonly error: unknown }[];
}

const SPACE = rule('a space', (value) => value instanceof Space);

/**
 * Settles the database's leftover prepared transactions as their homes say. It is safe at any time, and from
 * several processes at once. If a partition is away it settles what it can, and then rejects.
 */
export async function recoverPostgres(
  space: Space,
  database: PostgresPool | PostgresClient,
): Promise<PostgresRecovery> {
  checkArgument('recoverPostgres', 'the first argument', space, SPACE);
  checkSource('recoverPostgres', database);
  return using(await borrow(database), (client) => recover(space, client));
}

async function recover(space: Space, client: PostgresClient): Promise<PostgresRecovery> {
  const report: PostgresRecovery = {
    committed: [],
    rolledBack: [],
    active: [],
    unknown: [],
    acknowledged: [],
    failed: [],
  };
  const database = await describe(client);
  // In this order: a commit that is in the first list was prepared before it, so if the second lacks it, it was applied.
  const held = space.unacknowledged();
  await held.catch(() => {});
  const prepared = new Set(await preparedKeys(client, database));

  for (const key of prepared) {
    try {
      const outcome = await space.recover(key);
      if (outcome === 'committed') {
        const applied = await settle(client, key, 'COMMIT');
        await space.acknowledge(key);
        report[applied ? 'committed' : 'acknowledged'].push(key);
      } else if (outcome === 'aborted') {
        if (await settle(client, key, 'ROLLBACK')) report.rolledBack.push(key);
      } else {
        report[outcome].push(key);
      }
    } catch (error) {
      report.failed.push({ key, error });
    }
  }
  for (const key of await held) {
    if (prepared.has(key) || !key.endsWith(`:${database.name}`)) continue;
    await space.acknowledge(key);
    report.acknowledged.push(key);
  }
  return report;
}
