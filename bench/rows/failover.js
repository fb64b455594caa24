// What a backup costs, and how long a partition is without a primary. Both need etcd.
import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from 'tuplegrid';
import { startEtcd } from '../../test/support/etcd.js';
import { freePorts } from '../../test/support/processes.js';
import { PATIENCE_MS, greet } from '../../test/support/replicated.js';
import { until } from '../../test/support/waiting.js';
import { concurrent } from '../measure/driver.js';
import { connectTo, remoteSpace, startNode } from '../servers/tuplegrid.js';
import { account, audit, load } from '../workloads/accounts.js';
import { readsAndWrites } from '../workloads/key-value.js';
import { spaceStore } from '../workloads/stores.js';

const ENTRIES = 100_000;
/** etcd looks for ended leases twice a second, so when the primary dies matters. */
const PHASE_MS = 500;

/** One partition in memory, on an etcd of its own. `primary` waits until the backups are in sync. */
async function replicated(context, backups) {
  const etcd = await startEtcd();
  context.defer(() => etcd.stop());
  const flags = [`--etcd=${etcd.urls}`, '--partition=0', '--partitions=1'];
  const ports = await freePorts(1 + backups);
  const servers = await Promise.all(ports.map((port) => startNode(context, [`--port=${port}`, ...flags])));
  async function inSync() {
    await sleep(50);
    const answers = await Promise.all(servers.map(({ url }) => greet(url)));
    const serves = (answer) =>
      Number.isInteger(answer?.epoch) && answer.view.partitions[0].backups.length === backups;
    return servers[answers.findIndex(serves)];
  }
  const primary = () => until(inSync, 'the backups to be in sync', PATIENCE_MS);
  await primary();
  return { servers, primary };
}

async function replicatedSpace(context, backups) {
  const { servers } = await replicated(context, backups);
  return { servers, space: await connectTo(context, servers[0].url) };
}

const writing = (open) => async (context) =>
  concurrent(await readsAndWrites(spaceStore(await open(context)), context.size(ENTRIES), { reads: 0 }));

async function failover(context) {
  const { servers, primary } = await replicated(context, 1);
  const space = await connect(servers[0].url, { connectTimeout: PATIENCE_MS });
  context.defer(() => space.close());
  const store = spaceStore({ space, servers });
  let count = context.size(ENTRIES);
  await load(store, count);
  return {
    servers: [],
    async sample() {
      const victim = await primary();
      await sleep(Math.random() * PHASE_MS);
      const start = performance.now();
      await victim.stop();
      const entry = account(count++);
      // A write that was sent into the dead connection has an unknown outcome, and is safe to repeat.
      await store
        .put(entry)
        .catch((error) => (error.code === 'OUTCOME_UNKNOWN' ? store.put(entry) : Promise.reject(error)));
      const ms = performance.now() - start;
      servers[servers.indexOf(victim)] = await victim.restart();
      return { ms };
    },
    check: () => audit(store, count),
  };
}

export default [
  {
    name: 'backup-write',
    title: 'remote write with one backup, 64 in flight',
    contenders: {
      'one-backup': writing((context) => replicatedSpace(context, 1)),
      'no-backup': writing((context) => replicatedSpace(context, 0)),
      standalone: writing(remoteSpace),
    },
    targets: [{ to: 'no-backup', atLeast: 0.5 }, { to: 'standalone' }],
  },
  {
    name: 'failover-time',
    title: "from a primary's kill -9 until a write is acknowledged",
    figure: 'ms',
    passes: 5,
    contenders: { tuplegrid: failover },
    targets: [{ atMost: 4000 }],
  },
];
