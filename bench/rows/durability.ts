/** These rows run servers that have a data directory, and acknowledge a change only when it is on disk. */
import { readdir } from 'node:fs/promises';
import { basename } from 'node:path';
import { concurrent } from '../measure/concurrent.js';
import type { Contender } from '../measure/contender.js';
import type { Context } from '../measure/context.js';
import type { RowDefinition, SetUp } from '../measure/row.js';
import { until } from '../processes/until.js';
import { APPEND_ALWAYS, startRedis } from '../servers/redis.js';
import { type Deployment, connectTo, firstOf, remoteSpace } from '../servers/tuplegrid.js';
import { account, idOf } from '../workloads/accounts.js';
import { checkAccounts, loadAccounts } from '../workloads/bulk.js';
import { expectEqual } from '../workloads/expect.js';
import { readsAndWrites } from '../workloads/key-value.js';
import { type Store, redisStore, spaceStore } from '../workloads/stores.js';

const MILLION = 1_000_000;
const COMPACTION_TIMEOUT_MS = 120_000;
/** This load makes the log grow until the server takes a snapshot. */
const OVERWRITES = { writers: 8, batchSize: 50 };

async function durableSpace(context: Context): Promise<Deployment & { readonly directory: string }> {
  const directory = await context.directory();
  const flags = ['--data', directory, '--sync', 'always'];
  return { ...(await remoteSpace(context, { flags })), directory };
}

function writesTo(open: (context: Context) => Promise<Store>): SetUp {
  return async (context) =>
    concurrent(await readsAndWrites(await open(context), context.size(100_000), { reads: 0 }));
}

interface Restartable {
  /** Returns a store on the server's current process. */
  store(): Store;
  kill(): Promise<unknown>;
  /** Starts a new process, and connects to it. */
  restart(): Promise<unknown>;
}

/** A sample kills the server, and times a new process from its start until a client has read an entry. */
function recovery(count: number, { store, kill, restart }: Restartable): Contender {
  const lastId = idOf(count - 1);
  return {
    // No process lasts through a sample, so there is none to profile.
    servers: [],
    async sample() {
      await kill();
      const start = performance.now();
      await restart();
      expectEqual((await store().get(lastId))?.id, lastId, 'the last entry');
      return { ms: performance.now() - start };
    },
    check: () => checkAccounts(store(), count),
  };
}

const spaceRecovery: SetUp = async (context) => {
  let deployment: Deployment = await durableSpace(context);
  const count = context.size(MILLION);
  await loadAccounts(spaceStore(deployment), count);
  return recovery(count, {
    store: () => spaceStore(deployment),
    async kill() {
      await deployment.space.close();
      await firstOf(deployment.servers).kill();
    },
    async restart() {
      deployment = await connectTo(context, [await firstOf(deployment.servers).restart()]);
    },
  });
};

const redisRecovery: SetUp = async (context) => {
  let redis = await startRedis(context, APPEND_ALWAYS);
  const count = context.size(MILLION);
  await loadAccounts(redisStore(redis), count);
  await until(async () => !(await redis.isRewritingLog()), 'Redis to rewrite its log', COMPACTION_TIMEOUT_MS);
  return recovery(count, {
    store: () => redisStore(redis),
    kill: () => redis.kill(),
    async restart() {
      redis = await redis.restart();
    },
  });
};

/** A sample overwrites entries until the server has taken a whole snapshot, while a second connection reads. */
const snapshotPause: SetUp = async (context) => {
  const deployment = await durableSpace(context);
  const store = spaceStore(deployment);
  const count = context.size(MILLION);
  await loadAccounts(store, count);
  const reader = spaceStore(await connectTo(context, deployment.servers));
  let next = 0;
  const overwrite = () =>
    store.putMany(Array.from({ length: OVERWRITES.batchSize }, () => account(next++ % count)));
  const read = async () => expectEqual((await reader.get(idOf(0)))?.id, idOf(0), 'the entry read');
  await read();

  return {
    servers: store.servers,
    async sample() {
      let snapshotTaken = false;
      async function longestMs(call: () => Promise<unknown>): Promise<number> {
        let longest = 0;
        while (!snapshotTaken) {
          const start = performance.now();
          await call();
          longest = Math.max(longest, performance.now() - start);
        }
        return longest;
      }
      const [ms, writes] = await Promise.all([
        longestMs(read),
        Promise.all(Array.from({ length: OVERWRITES.writers }, () => longestMs(overwrite))),
        untilNewSnapshot(deployment.directory).then(() => (snapshotTaken = true)),
      ]);
      return { ms, longestWriteMs: Math.max(...writes) };
    },
    check: () => checkAccounts(store, count),
  };
};

/**
 * Waits for a snapshot that both starts and ends after this call. The server opens a log of the same name when it
 * starts a snapshot, so a snapshot whose log exists already was started earlier, and doesn't count.
 */
async function untilNewSnapshot(directory: string): Promise<void> {
  const namesOf = async (suffix: string) =>
    (await readdir(directory)).filter((file) => file.endsWith(suffix)).map((file) => basename(file, suffix));
  const started = new Set(await namesOf('.log'));
  if (!(await namesOf('.snapshot')).some((name) => started.has(name)))
    throw new Error('snapshots are no longer named after their logs');
  await until(
    async () => (await namesOf('.snapshot')).some((name) => !started.has(name)),
    'a snapshot',
    COMPACTION_TIMEOUT_MS,
  );
}

export const durabilityRows: readonly RowDefinition[] = [
  {
    name: 'durable-write',
    title: 'remote write, synced before it is acknowledged, 64 in flight',
    contenders: {
      tuplegrid: writesTo(async (context) => spaceStore(await durableSpace(context))),
      redis: writesTo(async (context) => redisStore(await startRedis(context, APPEND_ALWAYS))),
    },
    targets: [{ to: 'redis', atLeast: 1 }],
  },
  {
    name: 'recovery',
    title: 'restart with 1,000,000 entries after kill -9',
    figure: 'ms',
    repetitions: 3,
    contenders: { tuplegrid: spaceRecovery, redis: redisRecovery },
    targets: [{ to: 'redis', atMost: 2 }],
  },
  {
    name: 'snapshot-pause',
    title: 'the longest read during a snapshot of 1,000,000 entries',
    figure: 'ms',
    repetitions: 1,
    contenders: { tuplegrid: snapshotPause },
    targets: [{ atMost: 50 }],
  },
];
