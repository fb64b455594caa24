/** These rows make the same call in a large space and a small one, to show how its cost grows. */
import type { OpenOptions, Space } from 'tuplegrid';
import type { Workload } from '../measure/contender.js';
import type { Context } from '../measure/context.js';
import { embedded } from '../measure/embedded.js';
import { ownMemory } from '../measure/resource-usage.js';
import type { RowDefinition, SetUp } from '../measure/row.js';
import { embeddedSpace, remoteSpace } from '../servers/tuplegrid.js';
import { Account, account } from '../workloads/accounts.js';
import { loadAccounts } from '../workloads/bulk.js';
import { expectEqual } from '../workloads/expect.js';
import { lookupById, lookupByIndex, queueHead, topTen } from '../workloads/lookups.js';
import { spaceStore } from '../workloads/stores.js';
import {
  type TemplateOf,
  equalityTemplate,
  rangeTemplate,
  unmatchedWrites,
} from '../workloads/subscriptions.js';
import { type WaiterOptions, wakeOne } from '../workloads/waiters.js';

type Size = (context: Context) => number;
type Sizes = Readonly<Record<'small' | 'large', Size>>;
type CreateWorkload = (space: Space, count: number, context: Context) => Promise<Workload>;

const ENTRIES: Sizes = {
  small: (context) => context.size(100_000),
  large: (context) => context.size(1_000_000),
};
/** These are the numbers of blocked takes, or of subscriptions. */
const LISTENERS: Sizes = { small: () => 10, large: (context) => context.size(10_000) };
const MEMORY_READINGS = 10;

function largeVersusSmall(
  name: string,
  title: string,
  sizes: Sizes,
  workload: CreateWorkload,
  options?: OpenOptions,
): RowDefinition {
  function at(size: Size): SetUp {
    return async (context) => {
      const { space } = await embeddedSpace(context, options);
      return embedded(await workload(space, size(context), context));
    };
  }
  return {
    name,
    title,
    figure: 'timeUs',
    contenders: { large: at(sizes.large), small: at(sizes.small) },
    targets: [{ to: 'small', atMost: 2 }],
  };
}

const byEntries = (name: string, title: string, workload: CreateWorkload) =>
  largeVersusSmall(name, `${title}: 1,000,000 entries against 100,000`, ENTRIES, workload);

const byWaiters = (name: string, title: string, options: WaiterOptions) =>
  largeVersusSmall(
    name,
    `waking one of 10,000 takes against one of 10: ${title}`,
    LISTENERS,
    (space, count) => wakeOne(space, count, options),
    { partitions: 3 },
  );

const bySubscriptions = (name: string, title: string, templateOf: TemplateOf) =>
  largeVersusSmall(name, `write past 10,000 ${title} subscriptions against 10`, LISTENERS, (space, count) =>
    unmatchedWrites(space, count, templateOf),
  );

/** A sample iterates over all the entries of a server, and reports the peak of the client's live memory. */
function iteration(size: Size): SetUp {
  return async (context) => {
    const { space, servers } = await remoteSpace(context);
    const count = size(context);
    await loadAccounts(spaceStore({ space, servers }), count);
    const timesSeen = new Uint8Array(count);
    const firstOpenedAt = account(0).openedAt;
    let passes = 0;
    return {
      servers,
      async sample() {
        let [seen, peak] = [0, 0];
        for await (const { openedAt } of space.iterate(Account, {})) {
          timesSeen[openedAt - firstOpenedAt]!++;
          if (++seen % (count / MEMORY_READINGS) === 0) peak = Math.max(peak, ownMemory().live);
        }
        passes++;
        return { clientMb: peak / 2 ** 20 };
      },
      check: async () =>
        timesSeen.forEach((times) => expectEqual(times, passes, 'the times that an entry came')),
    };
  };
}

export const scalingRows: readonly RowDefinition[] = [
  byEntries('lookup-id', 'readById', lookupById),
  byEntries('lookup-index', 'read by an index', lookupByIndex),
  byEntries('top-ten', 'top 10 by an ordered index', topTen),
  byEntries('queue-head', 'take from a queue with 1,000 locked', (space, count, context) =>
    queueHead(space, count, context.size(1000)),
  ),
  byWaiters('wake-same-routed', 'one template, routed', { distinct: false, routed: true }),
  byWaiters('wake-same', 'one template, not routed', { distinct: false, routed: false }),
  byWaiters('wake-distinct-routed', 'a template each, routed', { distinct: true, routed: true }),
  byWaiters('wake-distinct', 'a template each, not routed', { distinct: true, routed: false }),
  bySubscriptions('notify-equality', 'equality', equalityTemplate),
  bySubscriptions('notify-range', 'range', rangeTemplate),
  {
    name: 'iterate',
    title: "the client's memory in iterate: 1,000,000 remote entries against 100,000",
    figure: 'clientMb',
    repetitions: 1,
    contenders: { large: iteration(ENTRIES.large), small: iteration(ENTRIES.small) },
    targets: [{ to: 'small', atMost: 1.25 }],
  },
];
