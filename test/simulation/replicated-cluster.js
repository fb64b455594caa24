/** The scenario of a cluster with backups: two or three copies of each partition, etcd, managers and clients. */
import { isDeepStrictEqual } from 'node:util';
import { Account } from './bank.js';
import { checkReadsAlone } from './checks.js';
import { replicaGroups } from './clusters.js';
import { History } from './history.js';
import { SETTLING_MS, awaitNoTransactions, judge, readState } from './inspection.js';
import { Nemesis } from './nemesis.js';
import { Network } from './network.js';
import { ClientNode, ManagerNode, allUp, startAll, times } from './nodes.js';
import { addReplicaFaults } from './replica-faults.js';
import { SLICE_STYLES, Slices } from './slices.js';
import { Workload } from './workload.js';
import { Violation } from './world.js';

/** With `large`, most of the work is long, and most faults are aimed at it. */
export async function replicatedCluster(world, { large = false } = {}) {
  const { random } = world;
  const slices = new Slices(world, large ? SLICE_STYLES.slow : SLICE_STYLES.any);
  const setting = { world, network: new Network(world), slices };
  const history = new History(world);
  const workload = new Workload(world, history, { pace: 0.5, large });

  const settings = {
    partitions: random.between(1, 2),
    copies: random.between(2, 3),
    minCopies: random.pick([1, 1, 2]),
    sync: random.pick([undefined, 'always', 'interval']),
    tailBytes: Math.round(random.spread(1000, 100_000)),
    leastLogBytes: Math.round(random.spread(1000, 30_000)),
    reckless: random.chance(0.3),
  };
  const groups = replicaGroups(setting, settings);
  const replicas = groups.flatMap(({ nodes }) => nodes);
  const urls = replicas.map(({ url }) => url);
  const managers = times(
    groups.length > 1 ? random.pick([0, 1, 2]) : 0,
    (index) => new ManagerNode(setting, index, urls),
  );
  const clients = times(2, (index) => {
    const manager = managers.length > 0 && random.chance(0.7) ? 'discover' : 'embedded';
    const options = {
      manager,
      lockTimeout: random.pick([100, 1000, 5000]),
      connectTimeout: random.pick([1000, 5000]),
    };
    const program = (life) => workload.run(life);
    return new ClientNode(setting, `c${index}`, { seeds: random.some(urls, 0.5), options, program });
  });
  clients.push(new ClientNode(setting, 'reader', { seeds: urls, program: (life) => workload.watch(life) }));
  const inspector = new ClientNode(setting, 'check', { seeds: urls });
  const nemesis = new Nemesis(setting, [...replicas, ...managers, ...clients], { pace: 0.6 });
  addReplicaFaults(nemesis, setting, groups, [...managers, ...clients]);
  world.log('', JSON.stringify(settings));
  world.count(`replicated runs ${settings.sync ? `with sync ${settings.sync}` : 'in memory'}`);
  world.count(`replicated runs with min-copies ${settings.minCopies}`);

  await startAll(world, replicas);
  await awaitEqualCopies(world, groups);
  await startAll(world, [inspector, ...managers]);
  await workload.openAccounts(inspector.space);
  await inspector.quit();

  clients.forEach((node) => node.start());
  nemesis.start(large ? ['crash in a large commit', 'loss of a backup'] : []);
  await world.sleep(random.between(4000, 10_000));
  nemesis.heal();
  workload.stop();
  const stranded = await awaitPrimaries(world, groups);
  await world.until('every call ends', 4 * SETTLING_MS, () => workload.idle);
  await startAll(world, [inspector]);
  const { space } = inspector;
  if (stranded.length > 0) {
    checkReadsAlone(history);
    for (const group of groups) group.checkFencing();
    for (const group of stranded) await acceptLoss(world, space, group);
    return awaitEqualCopies(world, groups);
  }

  await world.until(
    'every copy catches up',
    SETTLING_MS,
    () => groups.every(({ complete }) => complete),
    () => groups.join('; '),
  );
  const confirmed = () =>
    groups.every(({ primary }) => primary?.partition.engine.outcomes.unconfirmed.size === 0);
  const { state } = await judge(world, space, { history, workload, confirmed, mayBeLost: () => false });
  for (const group of groups) group.checkFencing();
  const checkLeases = async () => {
    await workload.leases.readAll(space);
    const never = () => false;
    workload.leases.check((id) => ({
      clock: groups[space.partitionOf(id)].clock,
      mayForget: never,
      diskFailedBy: never,
    }));
  };
  await checkLeases();
  await awaitEqualCopies(world, groups);

  // What the backups have, and on disk what all the files have, must be able to serve.
  if (random.chance(0.7)) return;
  await workload.leases.stepClocks(space, replicas);
  const victims = settings.sync ? replicas : groups.map(({ primary }) => primary);
  for (const node of victims) node.crash({ power: settings.sync === 'always', downMs: 1 });
  await allUp(world, replicas);
  await awaitNoTransactions(world, space);
  const recovered = await readState(world, space, workload);
  if (!isDeepStrictEqual(recovered, state))
    throw new Violation('acknowledged commits survive', `a last failover left ${JSON.stringify(recovered)}`);
  await checkLeases();
}

/** Gives the groups that have none, each of which must have lost all its copies that were in sync. */
async function awaitPrimaries(world, groups) {
  const running = ({ nodes }) => nodes.every(({ up, closing }) => up && !closing);
  const told = ({ index, nodes }) =>
    nodes.every(({ replica }) => replica.membership.roster.needsOperator(index));
  const settled = (group) => running(group) && (group.primary || (group.mayBeStranded && told(group)));
  await world.until(
    'every partition gets a primary',
    2 * SETTLING_MS,
    () => groups.every(settled),
    () => groups.join('; '),
  );
  return groups.filter(({ primary }) => !primary);
}

function awaitEqualCopies(world, groups) {
  const level = () => groups.every((group) => group.checkLevel());
  return world.until('every copy catches up', SETTLING_MS, level, () => groups.join('; '));
}

/** A stranded partition must refuse calls and name the way out, which must then work. */
async function acceptLoss(world, space, group) {
  world.count('partitions stranded');
  const id = times(64, (at) => `a${at}`).find((id) => space.partitionOf(id) === group.index);
  let answer;
  const refuses = async () => {
    answer = await space.readById(Account, id).catch((error) => error);
    if (answer?.code === 'UNAVAILABLE') return answer.message.includes('--accept-loss');
    throw new Violation(
      'a partition that has lost its data serves nothing',
      `a read gave ${JSON.stringify(answer)}`,
    );
  };
  await world.until('a stranded partition says why', SETTLING_MS, refuses, () => answer.message);
  // A node refuses if another is further on. One that has only part of a copy is restarted, as its error advises.
  const promoted = () => {
    const node = world.random.pick(group.nodes);
    return (
      node.up &&
      node.replica.acceptLoss().then(
        () => true,
        (error) => {
          answer = error;
          if (!node.copy.whole) node.stop(1);
          return group.primary;
        },
      )
    );
  };
  await world.until('an operator can accept a loss', SETTLING_MS, promoted, () => answer.message);
}
