/** These rows call a space in the same process, one call at a time. */
import type { Context } from '../measure/context.js';
import { embedded } from '../measure/embedded.js';
import type { RowDefinition, SetUp } from '../measure/row.js';
import { embeddedSpace } from '../servers/tuplegrid.js';
import { type Mix, readsAndWrites, writeAndTake } from '../workloads/key-value.js';
import { acrossPartitions, entryByEntry } from '../workloads/space-transfers.js';
import { type KeyValueStore, mapStore, spaceStore } from '../workloads/stores.js';
import { transfers } from '../workloads/transfers.js';

const ENTRIES = 10_000;

const openStore = async (context: Context) => spaceStore(await embeddedSpace(context));

function versusMap(name: string, title: string, mix: Mix): RowDefinition {
  const on = async (store: KeyValueStore, context: Context) =>
    embedded(await readsAndWrites(store, context.size(ENTRIES), mix));
  return {
    name,
    title,
    contenders: {
      tuplegrid: async (context) => on(await openStore(context), context),
      map: (context) => on(mapStore(), context),
    },
    targets: [{ to: 'map', atLeast: 0.25 }],
  };
}

function transfersOn({ partitions }: { partitions: number }): SetUp {
  return async (context) => {
    const deployment = await embeddedSpace(context, { partitions });
    const count = context.size(ENTRIES);
    const pick = partitions > 1 ? acrossPartitions(deployment.space, count) : undefined;
    return embedded(await transfers(spaceStore(deployment), count, entryByEntry(deployment.space), pick));
  };
}

export const embeddedRows: readonly RowDefinition[] = [
  versusMap('embedded-write', 'embedded write', { reads: 0 }),
  versusMap('embedded-read', 'embedded readById', { reads: 1 }),
  {
    name: 'embedded-take',
    title: 'embedded write, then take',
    contenders: {
      tuplegrid: async (context) =>
        embedded(await writeAndTake(await openStore(context), context.size(ENTRIES))),
    },
  },
  {
    name: 'embedded-transfer',
    title: 'embedded transfer, on one partition and across two',
    contenders: { local: transfersOn({ partitions: 1 }), 'two-phase': transfersOn({ partitions: 2 }) },
    targets: [{ of: 'two-phase', to: 'local' }],
  },
];
