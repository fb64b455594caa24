/** These rows measure how much resident memory entries take, and how much of it a server gives back. */
import { gte } from 'tuplegrid';
import type { Contender } from '../measure/contender.js';
import type { Context } from '../measure/context.js';
import { type ReportsMemory, trackGrowth } from '../measure/growth.js';
import type { RowDefinition, SetUp } from '../measure/row.js';
import { type RedisServer, startRedis } from '../servers/redis.js';
import { firstOf, remoteSpace } from '../servers/tuplegrid.js';
import { IndexedAccount, REGIONS, openedAtOf } from '../workloads/accounts.js';
import { checkAccounts, loadAccounts } from '../workloads/bulk.js';
import { Churn, type ChurnStore, redisChurnStore, spaceChurnStore } from '../workloads/churn.js';
import { expectEqual } from '../workloads/expect.js';
import { redisBuckets, redisHashes, redisIndexedHashes } from '../workloads/redis-layouts.js';
import { type BulkStore, redisStore, spaceStore } from '../workloads/stores.js';

const ENTRIES = 1_000_000;

interface Subject<Store extends BulkStore = BulkStore> {
  readonly server: ReportsMemory;
  readonly store: Store;
  /** Rejects unless the indexes hold all of `count` accounts. It waits for an index that is still being built. */
  checkIndexes?(count: number): Promise<void>;
}

function entrySize(open: (context: Context) => Promise<Subject>): SetUp {
  return async (context) => {
    const { server, store, checkIndexes } = await open(context);
    const count = context.size(ENTRIES);
    const growth = await trackGrowth(context, server);
    return {
      servers: store.servers,
      async sample() {
        await loadAccounts(store, count);
        await checkIndexes?.(count);
        return { residentBytes: (await growth()) / count };
      },
      check: () => checkAccounts(store, count),
    };
  };
}

function redisEntrySize(
  layout: (redis: RedisServer, count: number) => BulkStore | Promise<BulkStore>,
): SetUp {
  return entrySize(async (context) => {
    const server = await startRedis(context);
    return { server, store: await layout(server, context.size(ENTRIES)) };
  });
}

async function plainSpace(context: Context): Promise<Subject<ChurnStore>> {
  const deployment = await remoteSpace(context);
  return { server: firstOf(deployment.servers), store: spaceChurnStore(deployment) };
}

async function indexedSpace(context: Context): Promise<Subject> {
  const deployment = await remoteSpace(context);
  const { space } = deployment;
  return {
    server: firstOf(deployment.servers),
    store: spaceStore(deployment, IndexedAccount),
    async checkIndexes(count) {
      for (const [field, template, matches] of [
        ['region', { region: REGIONS[0] }, count / REGIONS.length],
        ['openedAt', { openedAt: gte(openedAtOf(count - 10)) }, 10],
      ] as const) {
        expectEqual(String((await space.explain(IndexedAccount, template)).index), field, 'the index used');
        expectEqual(await space.count(IndexedAccount, template), matches, `the matches by ${field}`);
      }
    },
  };
}

async function indexedRedis(context: Context): Promise<Subject> {
  const server = await startRedis(context);
  return {
    server,
    store: redisIndexedHashes(server),
    async checkIndexes(count) {
      expectEqual(
        await server.client.sCard(`region:${REGIONS[0]}`),
        count / REGIONS.length,
        'the size of a set',
      );
      expectEqual(await server.client.zCard('openedAt'), count, 'the size of the sorted set');
    },
  };
}

/** A sample fills the store with `fill`. The entries are checked after it, and then cleared. */
async function fillThenClear(
  context: Context,
  { server, store }: Subject<ChurnStore>,
  fill: (churn: Churn) => Promise<void>,
): Promise<Contender> {
  const count = context.size(ENTRIES);
  const churn = new Churn(count);
  const growth = await trackGrowth(context, server);
  let grown = NaN;
  return {
    servers: store.servers,
    async sample() {
      await fill(churn);
      grown = await growth();
      return { residentBytes: grown / count };
    },
    async finish() {
      await churn.check(store);
      await store.clear();
      return { returnedShare: 1 - (await growth()) / grown };
    },
    check: async () => expectEqual(await store.count(), 0, 'the number of entries after the clear'),
  };
}

function afterChurn(open: (context: Context) => Promise<Subject<ChurnStore>>): SetUp {
  return async (context) => {
    const subject = await open(context);
    return fillThenClear(context, subject, async (churn) => {
      await churn.load(subject.store);
      await churn.run(subject.store);
    });
  };
}

const freshLoad: SetUp = async (context) => {
  const subject = await plainSpace(context);
  return fillThenClear(context, subject, async (churn) => {
    await churn.skip();
    await churn.load(subject.store);
  });
};

export const memoryRows: readonly RowDefinition[] = [
  {
    name: 'entry-size',
    title: 'resident memory for each of 1,000,000 entries',
    figure: 'residentBytes',
    staged: true,
    contenders: {
      tuplegrid: entrySize(plainSpace),
      redis: redisEntrySize(redisHashes),
      'redis-json': redisEntrySize(redisStore),
      'redis-buckets': redisEntrySize(redisBuckets),
    },
    targets: [{ to: 'redis', atMost: 0.7 }, { to: 'redis-json', atMost: 0.7 }, { to: 'redis-buckets' }],
  },
  {
    name: 'indexed-size',
    title: 'the same with one equality index and one ordered index',
    figure: 'residentBytes',
    staged: true,
    contenders: { tuplegrid: entrySize(indexedSpace), redis: entrySize(indexedRedis) },
    targets: [{ to: 'redis', atMost: 1 }],
  },
  {
    name: 'churn',
    title: 'resident memory after 10,000,000 changes of mixed sizes, and after a clear',
    figure: 'residentBytes',
    staged: true,
    contenders: {
      churned: afterChurn(plainSpace),
      fresh: freshLoad,
      redis: afterChurn(async (context) => {
        const server = await startRedis(context);
        return { server, store: redisChurnStore(server) };
      }),
    },
    targets: [{ to: 'fresh', atMost: 1.5 }, { figure: 'returnedShare', atLeast: 0.5 }, { to: 'redis' }],
  },
];
