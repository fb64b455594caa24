/** These rows compare transactions with those of Redis and PostgreSQL. */
import { concurrent } from '../measure/concurrent.js';
import type { RowDefinition, SetUp } from '../measure/row.js';
import { startPostgres } from '../servers/postgres.js';
import { startRedis } from '../servers/redis.js';
import { remoteSpace } from '../servers/tuplegrid.js';
import { redisJobs, spaceJobs } from '../workloads/jobs.js';
import { crossShardPair } from '../workloads/keys.js';
import { inSqlTransaction, withPrepareTransaction } from '../workloads/postgres-transfers.js';
import { type RedisTransfer, withScript, withWatch } from '../workloads/redis-transfers.js';
import {
  type SpaceTransfer,
  acrossPartitions,
  asAtomic,
  batched,
  entryByEntry,
  withExclusiveReads,
} from '../workloads/space-transfers.js';
import { postgresStore, redisStore, spaceStore } from '../workloads/stores.js';
import { transfers } from '../workloads/transfers.js';

/** A quick run has just as many accounts, since with fewer the transfers would contend for them. */
export const ACCOUNTS = 10_000;
const HOT_ACCOUNTS = 10;

function onSpace(count: number, transferOn: SpaceTransfer): SetUp {
  return async (context) => {
    const deployment = await remoteSpace(context);
    return concurrent(await transfers(spaceStore(deployment), count, transferOn(deployment.space)));
  };
}

function onRedis(count: number, transferOn: RedisTransfer): SetUp {
  return async (context) => {
    const redis = await startRedis(context);
    return concurrent(await transfers(redisStore(redis), count, await transferOn(redis)));
  };
}

function onPostgres(count: number): SetUp {
  return async (context) => {
    const server = await startPostgres(context);
    return concurrent(await transfers(await postgresStore([server]), count, await inSqlTransaction(server)));
  };
}

const onTwoPartitions: SetUp = async (context) => {
  const deployment = await remoteSpace(context, { partitions: 2 });
  const pick = acrossPartitions(deployment.space, ACCOUNTS);
  return concurrent(await transfers(spaceStore(deployment), ACCOUNTS, entryByEntry(deployment.space), pick));
};

const onTwoPostgresServers: SetUp = async (context) => {
  const [even, odd] = [await startPostgres(context), await startPostgres(context)];
  const store = await postgresStore([even, odd]);
  const pick = crossShardPair(ACCOUNTS, (number) => number % 2);
  return concurrent(await transfers(store, ACCOUNTS, await withPrepareTransaction(even, odd), pick));
};

export const transactionRows: readonly RowDefinition[] = [
  {
    name: 'transfer',
    title: 'transfer, 10,000 accounts, 64 at once',
    contenders: {
      tuplegrid: onSpace(ACCOUNTS, batched),
      'entry-by-entry': onSpace(ACCOUNTS, entryByEntry),
      redis: onRedis(ACCOUNTS, withWatch),
      postgres: onPostgres(ACCOUNTS),
    },
    targets: [
      { to: 'redis', atLeast: 3 },
      { to: 'postgres', atLeast: 3 },
    ],
  },
  {
    name: 'transfer-hot',
    title: 'transfer, 10 accounts, 64 at once, exclusive reads in id order',
    contenders: {
      tuplegrid: onSpace(HOT_ACCOUNTS, withExclusiveReads),
      redis: onRedis(HOT_ACCOUNTS, withWatch),
      postgres: onPostgres(HOT_ACCOUNTS),
    },
    targets: [
      { to: 'redis', atLeast: 4 },
      { to: 'postgres', atLeast: 2 },
    ],
  },
  {
    name: 'transfer-atomic',
    title: 'transfer as atomic(), or a Lua script',
    contenders: { tuplegrid: onSpace(ACCOUNTS, asAtomic), redis: onRedis(ACCOUNTS, withScript) },
    targets: [{ to: 'redis', atLeast: 1.2 }],
  },
  {
    name: 'job',
    title: 'job: write, take in a transaction, commit',
    contenders: {
      tuplegrid: async (context) => concurrent(spaceJobs(await remoteSpace(context))),
      redis: async (context) => concurrent(redisJobs(await startRedis(context))),
    },
    targets: [{ to: 'redis', atLeast: 1 }],
  },
  {
    name: 'two-phase',
    title: 'transfer across two server processes',
    contenders: {
      tuplegrid: onTwoPartitions,
      local: onSpace(ACCOUNTS, entryByEntry),
      postgres: onTwoPostgresServers,
    },
    targets: [
      { to: 'local', atLeast: 0.35 },
      { to: 'postgres', atLeast: 3 },
    ],
  },
];
