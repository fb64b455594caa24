/** These rows measure what a backup costs, and how long a partition is without a primary. Both need etcd. */
import { setTimeout as sleep } from 'node:timers/promises';
import { SpaceError } from 'tuplegrid';
import { concurrent } from '../measure/concurrent.js';
import type { Context } from '../measure/context.js';
import type { RowDefinition, SetUp } from '../measure/row.js';
import { FAILOVER_TIMEOUT_MS, primaryOnceInSync, startReplicas } from '../servers/replicated.js';
import { type Deployment, connectTo, remoteSpace } from '../servers/tuplegrid.js';
import { account } from '../workloads/accounts.js';
import { checkAccounts, loadAccounts } from '../workloads/bulk.js';
import { readsAndWrites } from '../workloads/key-value.js';
import { spaceStore } from '../workloads/stores.js';

const ENTRIES = 100_000;
/** etcd looks for expired leases at this interval, so the primary is killed at a random point within it. */
const LEASE_CHECK_INTERVAL_MS = 500;

function writesTo(open: (context: Context) => Promise<Deployment>): SetUp {
  return async (context) =>
    concurrent(await readsAndWrites(spaceStore(await open(context)), context.size(ENTRIES), { reads: 0 }));
}

/** A sample kills the primary, and times a client that is already connected until a write is acknowledged. */
const failover: SetUp = async (context) => {
  const servers = await startReplicas(context, { backups: 1 });
  const store = spaceStore(await connectTo(context, servers, { connectTimeout: FAILOVER_TIMEOUT_MS }));
  let count = context.size(ENTRIES);
  await loadAccounts(store, count);
  return {
    // The primary doesn't last through a sample, so the servers aren't profiled.
    servers: [],
    async sample() {
      const primary = await primaryOnceInSync(servers);
      await sleep(Math.random() * LEASE_CHECK_INTERVAL_MS);
      const start = performance.now();
      await primary.kill();
      const entry = account(count++);
      await store.put(entry).catch((error: unknown) => {
        // A write that was sent on the dead connection has an unknown outcome. This one is safe to repeat.
        if (error instanceof SpaceError && error.code === 'OUTCOME_UNKNOWN') return store.put(entry);
        throw error;
      });
      const ms = performance.now() - start;
      servers[servers.indexOf(primary)] = await primary.restart();
      return { ms };
    },
    check: () => checkAccounts(store, count),
  };
};

export const failoverRows: readonly RowDefinition[] = [
  {
    name: 'backup-write',
    title: 'remote write with one backup, 64 in flight',
    contenders: {
      'one-backup': writesTo(async (context) =>
        connectTo(context, await startReplicas(context, { backups: 1 })),
      ),
      'no-backup': writesTo(async (context) =>
        connectTo(context, await startReplicas(context, { backups: 0 })),
      ),
      standalone: writesTo(remoteSpace),
    },
    targets: [{ to: 'no-backup', atLeast: 0.5 }, { to: 'standalone' }],
  },
  {
    name: 'failover-time',
    title: "from a primary's kill -9 until a write is acknowledged",
    figure: 'ms',
    repetitions: 5,
    contenders: { tuplegrid: failover },
    targets: [{ atMost: 4000 }],
  },
];
