/** This row measures whether a server with Node's default heap limit holds very many entries, and stays fast. */
import { concurrent } from '../measure/concurrent.js';
import { trackGrowth } from '../measure/growth.js';
import type { RowDefinition, SetUp } from '../measure/row.js';
import { firstOf, remoteSpace } from '../servers/tuplegrid.js';
import { readsAndWrites } from '../workloads/key-value.js';
import { spaceStore } from '../workloads/stores.js';

const MILLION = 1_000_000;

function readsAndWritesAmong(entries: number): SetUp {
  return async (context) => {
    const deployment = await remoteSpace(context);
    const count = context.size(entries);
    const growth = await trackGrowth(context, firstOf(deployment.servers));
    return {
      ...concurrent(await readsAndWrites(spaceStore(deployment), count, { reads: 0.5 })),
      finish: async () => ({ residentBytes: (await growth()) / count }),
    };
  };
}

export const hugeRows: readonly RowDefinition[] = [
  {
    name: 'thirty-million',
    title: 'remote reads and writes: 30,000,000 entries against 1,000,000',
    contenders: { large: readsAndWritesAmong(30 * MILLION), small: readsAndWritesAmong(MILLION) },
    targets: [
      { to: 'small', atLeast: 0.5 },
      { to: 'small', figure: 'residentBytes', atMost: 1 },
    ],
  },
];
