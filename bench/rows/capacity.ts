/** These rows measure how much memory entries take, and whether very many of them slow a server down. */
import { concurrent } from '../measure/concurrent.js';
import type { Contender } from '../measure/contender.js';
import type { MemoryUsage } from '../measure/resource-usage.js';
import type { RowDefinition, SetUp } from '../measure/row.js';
import type { Sample } from '../measure/sample.js';
import { startRedis } from '../servers/redis.js';
import { firstOf, remoteSpace } from '../servers/tuplegrid.js';
import { checkAccounts, loadAccounts } from '../workloads/bulk.js';
import { readsAndWrites } from '../workloads/key-value.js';
import { type Store, redisStore, spaceStore } from '../workloads/stores.js';

const MILLION = 1_000_000;
/** Node's default heap limit is at most 4 GB, and less on a small machine. */
const HEAP_MB = 8192;

interface ReportsMemory {
  memory(): Promise<MemoryUsage>;
}

/** Returns a function that tells how much the server has grown since this call, for each of `count` entries. */
async function trackGrowth(server: ReportsMemory, count: number): Promise<() => Promise<Sample>> {
  const before = await server.memory();
  return async () => {
    const { live, resident } = await server.memory();
    return { bytes: (live - before.live) / count, residentBytes: (resident - before.resident) / count };
  };
}

async function entrySize(server: ReportsMemory, store: Store, count: number): Promise<Contender> {
  const sample = await trackGrowth(server, count);
  await loadAccounts(store, count);
  return { servers: store.servers, sample, check: () => checkAccounts(store, count) };
}

function readsAndWritesAmong(entries: number): SetUp {
  return async (context) => {
    const deployment = await remoteSpace(context, { heapMb: HEAP_MB });
    const count = context.size(entries);
    const finish = await trackGrowth(firstOf(deployment.servers), count);
    return { ...concurrent(await readsAndWrites(spaceStore(deployment), count, { reads: 0.5 })), finish };
  };
}

export const memoryRows: readonly RowDefinition[] = [
  {
    name: 'entry-size',
    title: 'memory for each of 1,000,000 entries',
    figure: 'bytes',
    repetitions: 1,
    contenders: {
      async tuplegrid(context) {
        const deployment = await remoteSpace(context);
        return entrySize(firstOf(deployment.servers), spaceStore(deployment), context.size(MILLION));
      },
      async redis(context) {
        const redis = await startRedis(context);
        return entrySize(redis, redisStore(redis), context.size(MILLION));
      },
    },
    targets: [
      { to: 'redis', atMost: 1.5 },
      { to: 'redis', figure: 'residentBytes' },
    ],
  },
];

export const hugeRows: readonly RowDefinition[] = [
  {
    name: 'ten-million',
    title: 'remote reads and writes: 10,000,000 entries against 1,000,000',
    contenders: { large: readsAndWritesAmong(10 * MILLION), small: readsAndWritesAmong(MILLION) },
    targets: [
      { to: 'small', atLeast: 0.5 },
      { to: 'small', figure: 'bytes', atMost: 1 },
    ],
  },
];
