import { embedded } from '../measure/embedded.js';
import { embeddedSpace } from '../servers/tuplegrid.js';
import { readsAndWrites, writeAndTake } from '../workloads/key-value.js';
import { mapStore, spaceStore } from '../workloads/stores.js';
import { acrossPartitions, inTransaction, transfers } from '../workloads/transfers.js';

const ENTRIES = 10_000;

const open = async (context, options) => spaceStore(await embeddedSpace(context, options));

function besideMap(name, title, mix) {
  const on = async (store, context) => embedded(await readsAndWrites(store, context.size(ENTRIES), mix));
  return {
    name,
    title,
    contenders: {
      tuplegrid: async (context) => on(await open(context), context),
      map: (context) => on(mapStore(), context),
    },
    targets: [{ to: 'map', atLeast: 0.25 }],
  };
}

const transferOn = (partitions) => async (context) => {
  const store = await open(context, { partitions });
  const count = context.size(ENTRIES);
  const pick = partitions > 1 ? acrossPartitions(store.space, count) : undefined;
  return embedded(await transfers(store, count, inTransaction(store.space), pick));
};

export default [
  besideMap('embedded-write', 'embedded write', { reads: 0 }),
  besideMap('embedded-read', 'embedded readById', { reads: 1 }),
  {
    name: 'embedded-take',
    title: 'embedded write, then take',
    contenders: {
      tuplegrid: async (context) => embedded(await writeAndTake(await open(context), context.size(ENTRIES))),
    },
  },
  {
    name: 'embedded-transfer',
    title: 'embedded transfer, on one partition and across two',
    contenders: { local: transferOn(1), 'two-phase': transferOn(2) },
    targets: [{ of: 'two-phase', to: 'local' }],
  },
];
