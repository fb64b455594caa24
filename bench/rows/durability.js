// Servers with a data directory, which acknowledge a change once it is on disk.
import { readdir } from 'node:fs/promises';
import { basename } from 'node:path';
import { until } from '../../test/support/waiting.js';
import { concurrent } from '../measure/driver.js';
import { APPEND_ALWAYS, startRedis } from '../servers/redis.js';
import { connectTo, remoteSpace } from '../servers/tuplegrid.js';
import { account, audit, expectEqual, idOf, load } from '../workloads/accounts.js';
import { readsAndWrites } from '../workloads/key-value.js';
import { redisStore, spaceStore } from '../workloads/stores.js';

const MILLION = 1_000_000;
const PATIENCE_MS = 120_000;
const FILLER = { writers: 8, batch: 50 };

async function durableSpace(context) {
  const directory = await context.directory();
  const flags = ['--data', directory, '--sync', 'always'];
  return { ...spaceStore(await remoteSpace(context, { flags })), directory };
}

const durableRedis = async (context) => redisStore(await startRedis(context, APPEND_ALWAYS));

const writing = (open) => async (context) =>
  concurrent(await readsAndWrites(await open(context), context.size(100_000), { reads: 0 }));

/** A sample kills the server, and times its successor from its start until a client has read an entry. */
function recovering(first, count, storeOn) {
  let store = first;
  return {
    // No process lasts through a sample, so there is none to profile.
    servers: [],
    async sample() {
      const [server] = store.servers;
      await store.space?.close();
      await server.stop();
      const start = performance.now();
      store = await storeOn(await server.restart());
      expectEqual((await store.get(idOf(count - 1)))?.id, idOf(count - 1), 'the last entry');
      return { ms: performance.now() - start };
    },
    check: () => audit(store, count),
  };
}

async function spaceRecovery(context) {
  const store = await durableSpace(context);
  await load(store, context.size(MILLION));
  return recovering(store, context.size(MILLION), async (server) =>
    spaceStore({ space: await connectTo(context, server.url), servers: [server] }),
  );
}

async function redisRecovery(context) {
  const store = await durableRedis(context);
  await load(store, context.size(MILLION));
  const rewritten = async () => !(await store.redis.info('persistence')).aof_rewrite_in_progress;
  await until(rewritten, 'Redis to rewrite its log', PATIENCE_MS);
  return recovering(store, context.size(MILLION), redisStore);
}

/** Overwrites entries until the growing log has caused a whole snapshot, while a second connection reads. */
async function snapshotPause(context) {
  const store = await durableSpace(context);
  const count = context.size(MILLION);
  await load(store, count);
  const reader = spaceStore({ space: await connectTo(context, store.servers[0].url) });
  let next = 0;
  const overwrite = () => store.putMany(Array.from({ length: FILLER.batch }, () => account(next++ % count)));
  const read = async () => expectEqual((await reader.get(idOf(0)))?.id, idOf(0), 'the entry read');
  await read();

  return {
    servers: store.servers,
    async sample() {
      let over = false;
      async function longest(call) {
        let ms = 0;
        while (!over) {
          const start = performance.now();
          await call();
          ms = Math.max(ms, performance.now() - start);
        }
        return ms;
      }
      const [ms, ...writes] = await Promise.all([
        longest(read),
        ...Array.from({ length: FILLER.writers }, () => longest(overwrite)),
        wholeSnapshot(store.directory).then(() => ((over = true), 0)),
      ]);
      return { ms, longestWriteMs: Math.max(...writes) };
    },
    check: () => audit(store, count),
  };
}

/** A snapshot starts with a log of the same name. So one whose log is here already may be half done, and won't do. */
async function wholeSnapshot(directory) {
  const stems = async (suffix) =>
    (await readdir(directory)).filter((name) => name.endsWith(suffix)).map((name) => basename(name, suffix));
  const begun = new Set(await stems('.log'));
  if (!(await stems('.snapshot')).some((stem) => begun.has(stem)))
    throw new Error('snapshots are no longer named after their logs');
  await until(
    async () => (await stems('.snapshot')).some((stem) => !begun.has(stem)),
    'a snapshot',
    PATIENCE_MS,
  );
}

export default [
  {
    name: 'durable-write',
    title: 'remote write, synced before it is acknowledged, 64 in flight',
    contenders: { tuplegrid: writing(durableSpace), redis: writing(durableRedis) },
    targets: [{ to: 'redis', atLeast: 1 }],
  },
  {
    name: 'recovery',
    title: 'restart with 1,000,000 entries after kill -9',
    figure: 'ms',
    passes: 3,
    contenders: { tuplegrid: spaceRecovery, redis: redisRecovery },
    targets: [{ to: 'redis', atMost: 2 }],
  },
  {
    name: 'snapshot-pause',
    title: 'the longest read during a snapshot of 1,000,000 entries',
    figure: 'ms',
    passes: 1,
    contenders: { tuplegrid: snapshotPause },
    targets: [{ atMost: 50 }],
  },
];
