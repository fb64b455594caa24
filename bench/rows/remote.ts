/** These rows compare single reads, writes and takes on one server with those on Redis. */
import { concurrent } from '../measure/concurrent.js';
import type { Workload } from '../measure/contender.js';
import type { Context } from '../measure/context.js';
import { IN_FLIGHT } from '../measure/driver.js';
import type { RowDefinition } from '../measure/row.js';
import { startRedis } from '../servers/redis.js';
import { remoteSpace } from '../servers/tuplegrid.js';
import { type Mix, readsAndWrites, writeAndTake } from '../workloads/key-value.js';
import { zipfian } from '../workloads/keys.js';
import { type Store, redisStore, spaceStore } from '../workloads/stores.js';

const ENTRIES = 100_000;

type CreateWorkload = (store: Store, count: number) => Promise<Workload>;

function mixed(mix: Mix): CreateWorkload {
  return (store, count) => readsAndWrites(store, count, mix);
}

function versusRedis(
  name: string,
  title: string,
  {
    workload,
    inFlight = IN_FLIGHT,
    atLeast,
  }: { workload: CreateWorkload; inFlight?: number; atLeast?: number },
): RowDefinition {
  const on = async (store: Store, context: Context) =>
    concurrent(await workload(store, context.size(ENTRIES)), inFlight);
  return {
    name,
    title: `${title}, ${inFlight} in flight`,
    contenders: {
      tuplegrid: async (context) => on(spaceStore(await remoteSpace(context)), context),
      redis: async (context) => on(redisStore(await startRedis(context)), context),
    },
    targets: [{ to: 'redis', atLeast }],
  };
}

export const remoteRows: readonly RowDefinition[] = [
  versusRedis('write', 'remote write', { workload: mixed({ reads: 0 }), atLeast: 1.1 }),
  versusRedis('read', 'remote readById', { workload: mixed({ reads: 1 }), atLeast: 1.1 }),
  versusRedis('write-one', 'remote write', { workload: mixed({ reads: 0 }), inFlight: 1, atLeast: 0.8 }),
  versusRedis('read-one', 'remote readById', { workload: mixed({ reads: 1 }), inFlight: 1, atLeast: 0.8 }),
  versusRedis('take', 'remote write, then take', { workload: writeAndTake }),
  versusRedis('ycsb-a', 'YCSB A: half reads, half writes', {
    workload: mixed({ reads: 0.5, keys: zipfian }),
    atLeast: 1.1,
  }),
  versusRedis('ycsb-b', 'YCSB B: 95% reads', {
    workload: mixed({ reads: 0.95, keys: zipfian }),
    atLeast: 1.1,
  }),
  versusRedis('ycsb-f', 'YCSB F: half reads, half read-modify-writes', {
    workload: mixed({ reads: 0.5, readFirst: true, keys: zipfian }),
    atLeast: 1.1,
  }),
];
