// How much memory entries take, and whether very many slow a server down.
import { concurrent } from '../measure/driver.js';
import { startRedis } from '../servers/redis.js';
import { remoteSpace } from '../servers/tuplegrid.js';
import { audit, load } from '../workloads/accounts.js';
import { readsAndWrites } from '../workloads/key-value.js';
import { redisStore, spaceStore } from '../workloads/stores.js';

const MILLION = 1_000_000;
/** Node's default limit is at most 4 GB, and less on a small machine. */
const HEAP_MB = 8192;

/** Gives a function that tells how much the server has grown since now, for each entry. */
async function growthOf({ servers: [server] }, count) {
  const before = await server.memory();
  return async () => {
    const { live, resident } = await server.memory();
    return { bytes: (live - before.live) / count, residentBytes: (resident - before.resident) / count };
  };
}

async function holding(store, count) {
  const sample = await growthOf(store, count);
  await load(store, count);
  return { servers: store.servers, sample, check: () => audit(store, count) };
}

const serving = (entries) => async (context) => {
  const store = spaceStore(await remoteSpace(context, { heapMb: HEAP_MB }));
  const count = context.size(entries);
  const finish = await growthOf(store, count);
  return { ...concurrent(await readsAndWrites(store, count, { reads: 0.5 })), finish };
};

export const memory = [
  {
    name: 'entry-size',
    title: 'memory for each of 1,000,000 entries',
    figure: 'bytes',
    passes: 1,
    contenders: {
      tuplegrid: async (context) => holding(spaceStore(await remoteSpace(context)), context.size(MILLION)),
      redis: async (context) => holding(redisStore(await startRedis(context)), context.size(MILLION)),
    },
    targets: [
      { to: 'redis', atMost: 1.5 },
      { to: 'redis', figure: 'residentBytes' },
    ],
  },
];

export const huge = [
  {
    name: 'ten-million',
    title: 'remote reads and writes: 10,000,000 entries against 1,000,000',
    contenders: { large: serving(10 * MILLION), small: serving(MILLION) },
    targets: [
      { to: 'small', atLeast: 0.5 },
      { to: 'small', figure: 'bytes', atMost: 1 },
    ],
  },
];
