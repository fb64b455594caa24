import { Space } from '../../client/api/space.js';
import { BOOLEAN, checkArgument, checkOptions, rule } from '../../space/model/options.js';
import { type PostgresClient, type PostgresPool, acquire, checkSource, using } from './connection.js';
import { originOf } from './origin.js';
import { describe, preparedKeys, settle } from './statements.js';

/** What a recovery found. Each string is a recovery key, which is also the `gid` in `pg_prepared_xacts`. */
export interface PostgresRecovery {
  readonly committed: string[];
  readonly rolledBack: string[];
  /** Keys that were skipped, because their transactions are still open. */
  readonly active: string[];
  /**
   * Keys that were left alone, because their home has lost its history or is in another space. Someone has to
   * decide them.
   */
  readonly unknown: string[];
  /** Commits that this database already had, and that their home may now forget. */
  readonly acknowledged: string[];
  /** Commits that this database doesn't need, and that their home keeps because a physical copy of it may. */
  readonly kept: string[];
  /**
   * Keys that couldn't be settled, for example because the role lacks permission. They are left for the next
   * recovery.
   */
  readonly failed: { readonly key: string; readonly error: unknown }[];
}

export interface PostgresRecoveryOptions {
  /** Promises that no physical copy of this server takes part in the space's transactions, so nothing is `kept`. */
  readonly onlyCopy?: boolean;
}

const SPACE = rule('a space', (value) => value instanceof Space);

/**
 * Settles the database's leftover prepared transactions as their homes say. It is safe at any time, and from
 * several processes at once. If a partition is away it settles what it can, and then rejects.
 */
export async function recoverPostgres(
  space: Space,
  database: PostgresPool | PostgresClient,
  options: PostgresRecoveryOptions = {},
): Promise<PostgresRecovery> {
  checkArgument('recoverPostgres', 'the first argument', space, SPACE);
  checkSource('recoverPostgres', database);
  checkOptions('recoverPostgres', options, { onlyCopy: BOOLEAN });
  return using(await acquire(database), (client) => recover(space, client, options));
}

async function recover(
  space: Space,
  client: PostgresClient,
  { onlyCopy }: PostgresRecoveryOptions,
): Promise<PostgresRecovery> {
  const report: PostgresRecovery = {
    committed: [],
    rolledBack: [],
    active: [],
    unknown: [],
    acknowledged: [],
    kept: [],
    failed: [],
  };
  const database = await describe(client);
  const isOfFamily = (key: string): boolean => originOf(key).family === database.family;
  const isSurelyOwn = (key: string): boolean => onlyCopy === true || originOf(key).run === database.run;
  // A copy that was taken while a transaction was prepared has it too, but runs at another address.
  const mayBeInherited = (key: string): boolean =>
    !isSurelyOwn(key) && (originOf(key).addressHash ?? database.addressHash) !== database.addressHash;

  // The homes' commits are listed before the prepared transactions. A commit in the first list was prepared
  // before that list was made, so if the second list lacks it, it has been applied.
  const held = space.unacknowledged();
  await held.catch(() => {});
  const prepared = new Set((await preparedKeys(client)).filter(isOfFamily));

  for (const key of prepared) {
    try {
      const outcome = await space.recover(key);
      if (outcome === 'committed') {
        const applied = await settle(client, key, 'COMMIT');
        const keep = mayBeInherited(key);
        if (!keep) await space.acknowledge(key);
        if (applied) report.committed.push(key);
        if (keep) report.kept.push(key);
        else if (!applied) report.acknowledged.push(key);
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
    if (prepared.has(key) || !isOfFamily(key)) continue;
    // A key that isn't prepared here may still be prepared on another copy, if that is where it came from.
    if (isSurelyOwn(key)) await space.acknowledge(key);
    report[isSurelyOwn(key) ? 'acknowledged' : 'kept'].push(key);
  }
  return report;
}
