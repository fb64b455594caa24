// Two partitions with a backup each, one on disk and one in memory, a manager and a three-member etcd.
import { Random } from '../simulation/random.js';
import { owning } from '../support/concurrently.js';
import { startEtcd } from '../support/etcd.js';
import { startDaemon } from '../support/processes.js';
import { PATIENCE_MS, startReplicated } from '../support/replicated.js';
import { until } from '../support/waiting.js';
import { check } from './check.js';
import { FAULTS } from './faults.js';
import { startWorkload } from './workload.js';

/** The seed fixes the faults and their order, but not the timing. Rejects if the cluster doesn't recover from one. */
export async function runChaos({ faults, seed, log = () => {} }) {
  let result;
  await owning(async (own) => {
    const etcd = own(await startEtcd({ members: 3 }));
    const cluster = own(await startReplicated(etcd, { partitions: 2, copies: 0, gated: true }));
    for (const partition of [0, 0, 1, 1]) await cluster.add(partition, { data: partition === 0 });
    await Promise.all(cluster.nodes.map((node) => node.start()));
    await cluster.allSettled();
    const manager = own(await startManager(cluster));
    const workload = own(await startWorkload(cluster, new Random(seed + 1)));

    async function recovered() {
      const now = performance.now();
      await cluster.allSettled();
      await until(() => workload.progressedSince(now), 'changes to resume', PATIENCE_MS);
      return cluster.allSettled();
    }
    const random = new Random(seed);
    const below = (count) => random.between(0, count - 1);
    let roles = await recovered();
    let deck = [];
    for (let count = 1; count <= faults; count++) {
      // Each kind comes once before any comes again.
      if (deck.length === 0) deck = Object.keys(FAULTS);
      const [name] = deck.splice(below(deck.length), 1);
      const scene = { ...roles[below(2)], durable: roles[0], member: etcd.members[below(3)], manager, below };
      const start = performance.now();
      try {
        await FAULTS[name](scene);
        roles = await recovered();
      } catch (cause) {
        throw new Error(`no recovery from fault ${count}, "${name}": ${cause.message}`, { cause });
      }
      log(
        `${count}/${faults} ${name}: whole again after ${((performance.now() - start) / 1000).toFixed(1)} s`,
      );
    }
    const stored = await workload.finish();
    const { history } = workload;
    result = {
      history: structuredClone(history),
      stored,
      violations: check(history, stored),
      logs: cluster.logs(),
    };
  });
  return result;
}

async function startManager(cluster) {
  let daemon = await startDaemon(['manager', `--url=${cluster.urls()}`]);
  return { stop: (signal) => daemon.stop(signal), start: async () => (daemon = await daemon.restart()) };
}
