import { IN_FLIGHT, concurrent } from '../measure/driver.js';
import { startRedis } from '../servers/redis.js';
import { remoteSpace } from '../servers/tuplegrid.js';
import { readsAndWrites, writeAndTake } from '../workloads/key-value.js';
import { zipfian } from '../workloads/keys.js';
import { redisStore, spaceStore } from '../workloads/stores.js';

const ENTRIES = 100_000;

function besideRedis(name, title, { workload = readsAndWrites, inFlight = IN_FLIGHT, atLeast, ...mix }) {
  const on = async (store, context) =>
    concurrent(await workload(store, context.size(ENTRIES), mix), inFlight);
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

export default [
  besideRedis('write', 'remote write', { reads: 0, atLeast: 1.1 }),
  besideRedis('read', 'remote readById', { reads: 1, atLeast: 1.1 }),
  besideRedis('write-one', 'remote write', { reads: 0, inFlight: 1, atLeast: 0.8 }),
  besideRedis('read-one', 'remote readById', { reads: 1, inFlight: 1, atLeast: 0.8 }),
  besideRedis('take', 'remote write, then take', { workload: writeAndTake }),
  besideRedis('ycsb-a', 'YCSB A: half reads, half writes', { reads: 0.5, keys: zipfian, atLeast: 1.1 }),
  besideRedis('ycsb-b', 'YCSB B: 95% reads', { reads: 0.95, keys: zipfian, atLeast: 1.1 }),
  besideRedis('ycsb-f', 'YCSB F: half reads, half read-modify-writes', {
    reads: 0.5,
    readFirst: true,
    keys: zipfian,
    atLeast: 1.1,
  }),
];
