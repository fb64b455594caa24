// The same call in a small setting and a large one.
import { embedded } from '../measure/embedded.js';
import { memory } from '../measure/introspection.js';
import { embeddedSpace, remoteSpace } from '../servers/tuplegrid.js';
import { Account, account, expectEqual, load } from '../workloads/accounts.js';
import { EQUALITY, RANGE, wakeOne, writePastSubscriptions } from '../workloads/bystanders.js';
import { lookupById, lookupByIndex, queueHead, topTen } from '../workloads/lookups.js';
import { spaceStore } from '../workloads/stores.js';

const ENTRIES = { small: (context) => context.size(100_000), large: (context) => context.size(1_000_000) };
const BYSTANDERS = { small: () => 10, large: (context) => context.size(10_000) };
const MEMORY_READINGS = 10;

function scaling(name, title, sizes, workload, options) {
  const at = (size) => async (context) => {
    const { space } = await embeddedSpace(context, options);
    return embedded(await workload(space, size(context), context));
  };
  return {
    name,
    title,
    figure: 'timeUs',
    contenders: { large: at(sizes.large), small: at(sizes.small) },
    targets: [{ to: 'small', atMost: 2 }],
  };
}

const byEntries = (name, title, workload) =>
  scaling(name, `${title}: 1,000,000 entries against 100,000`, ENTRIES, workload);

const byWaiters = (name, title, kind) =>
  scaling(
    name,
    `waking one of 10,000 takes against one of 10: ${title}`,
    BYSTANDERS,
    (space, count) => wakeOne(space, count, kind),
    { partitions: 3 },
  );

const bySubscriptions = (name, title, templateOf) =>
  scaling(name, `write past 10,000 ${title} subscriptions against 10`, BYSTANDERS, (space, count) =>
    writePastSubscriptions(space, count, templateOf),
  );

const iterating = (size) => async (context) => {
  const { space, servers } = await remoteSpace(context);
  const count = size(context);
  await load(spaceStore({ space }), count);
  const timesSeen = new Uint8Array(count);
  const firstOpenedAt = account(0).openedAt;
  let passes = 0;
  return {
    servers,
    async sample() {
      let [seen, peak] = [0, 0];
      for await (const { openedAt } of space.iterate(Account, {})) {
        timesSeen[openedAt - firstOpenedAt]++;
        if (++seen % (count / MEMORY_READINGS) === 0) peak = Math.max(peak, memory().live);
      }
      passes++;
      return { clientMb: peak / 2 ** 20 };
    },
    check: async () =>
      timesSeen.forEach((times) => expectEqual(times, passes, 'the times that an entry came')),
  };
};

export default [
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
  bySubscriptions('notify-equality', 'equality', EQUALITY),
  bySubscriptions('notify-range', 'range', RANGE),
  {
    name: 'iterate',
    title: "the client's memory in iterate: 1,000,000 remote entries against 100,000",
    figure: 'clientMb',
    passes: 1,
    contenders: { large: iterating(ENTRIES.large), small: iterating(ENTRIES.small) },
    targets: [{ to: 'small', atMost: 1.25 }],
  },
];
