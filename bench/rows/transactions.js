import { concurrent } from '../measure/driver.js';
import { startPostgres } from '../servers/postgres.js';
import { startRedis } from '../servers/redis.js';
import { remoteSpace } from '../servers/tuplegrid.js';
import { redisJobs, spaceJobs } from '../workloads/jobs.js';
import { pairApart } from '../workloads/keys.js';
import { inSqlTransaction, postgresStore, withPrepareTransaction } from '../workloads/sql-transfers.js';
import { redisStore, spaceStore } from '../workloads/stores.js';
import {
  acrossPartitions,
  asAtomic,
  inBatches,
  inTransaction,
  transfers,
  withExclusiveReads,
  withScript,
  withWatch,
} from '../workloads/transfers.js';

/** A quick run has as many, since fewer would make it another workload: a contended one. */
export const ACCOUNTS = 10_000;
const HOT_ACCOUNTS = 10;

const onSpace = (count, mover) => async (context) => {
  const store = spaceStore(await remoteSpace(context));
  return concurrent(await transfers(store, count, mover(store.space)));
};

const onRedis = (count, mover) => async (context) => {
  const redis = await startRedis(context);
  return concurrent(await transfers(redisStore(redis), count, await mover(redis)));
};

const onPostgres = (count) => async (context) => {
  const server = await startPostgres(context);
  return concurrent(await transfers(await postgresStore([server]), count, await inSqlTransaction(server)));
};

async function onTwoPartitions(context) {
  const store = spaceStore(await remoteSpace(context, { partitions: 2 }));
  const pick = acrossPartitions(store.space, ACCOUNTS);
  return concurrent(await transfers(store, ACCOUNTS, inTransaction(store.space), pick));
}

async function onTwoPostgreses(context) {
  const servers = [await startPostgres(context), await startPostgres(context)];
  const store = await postgresStore(servers);
  const pick = pairApart(ACCOUNTS, (number) => number % 2);
  return concurrent(await transfers(store, ACCOUNTS, await withPrepareTransaction(servers), pick));
}

export default [
  {
    name: 'transfer',
    title: 'transfer, 10,000 accounts, 64 at once',
    contenders: {
      tuplegrid: onSpace(ACCOUNTS, inBatches),
      'entry-by-entry': onSpace(ACCOUNTS, inTransaction),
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
      local: onSpace(ACCOUNTS, inTransaction),
      postgres: onTwoPostgreses,
    },
    targets: [
      { to: 'local', atLeast: 0.35 },
      { to: 'postgres', atLeast: 3 },
    ],
  },
];
