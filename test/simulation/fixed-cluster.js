/** The scenario of a cluster without backups: partitions on disks of their own, managers and clients. */
import { isDeepStrictEqual } from 'node:util';
import { History } from './history.js';
import { SETTLING_MS, awaitNoTransactions, judge, readState } from './inspection.js';
import { Nemesis } from './nemesis.js';
import { Network } from './network.js';
import { ClientNode, LOSS_WINDOW_MS, ManagerNode, PartitionNode, allUp, startAll, times } from './nodes.js';
import { SLICE_STYLES, Slices } from './slices.js';
import { Workload } from './workload.js';
import { Violation } from './world.js';

/** With `large`, most of the work is long, and most faults are aimed at it. */
export async function fixedCluster(world, { large = false } = {}) {
  const { random } = world;
  const slices = new Slices(world, large ? SLICE_STYLES.slow : SLICE_STYLES.any);
  const setting = { world, network: new Network(world), slices };
  const history = new History(world);
  const workload = new Workload(world, history, { large });

  const peers = times(random.pick([1, 2, 2, 3, 3, 3]), (index) => `ws://p${index}`);
  const sync = random.pick(['always', 'always', 'interval']);
  const leastLogBytes = Math.round(random.spread(1000, 30_000));
  const partitions = times(
    peers.length,
    (index) => new PartitionNode(setting, index, { peers, sync, leastLogBytes }),
  );
  const managers = times(
    peers.length > 1 ? random.pick([0, 1, 1, 2]) : 0,
    (index) => new ManagerNode(setting, index, peers),
  );
  const clients = times(random.between(2, 3), (index) => {
    const manager = managers.length > 0 && random.chance(0.7) ? 'discover' : 'embedded';
    const options = {
      manager,
      lockTimeout: random.pick([100, 1000, 5000]),
      connectTimeout: random.pick([1000, 5000]),
    };
    const program = (life) => workload.run(life);
    return new ClientNode(setting, `c${index}`, { seeds: [random.pick(peers)], options, program });
  });
  const inspector = new ClientNode(setting, 'check', { seeds: peers, options: {} });
  const nemesis = new Nemesis(setting, [...partitions, ...managers, ...clients]);
  world.log('', `${peers.length} partitions, sync ${sync}, snapshots from ${leastLogBytes} bytes`);
  world.count(`runs with sync ${sync}`);

  const awaitSync = () => world.sleep(sync === 'interval' ? LOSS_WINDOW_MS : 0);

  for (const node of partitions) if (random.chance(0.1)) nemesis.spoilStart(node);
  await startAll(world, partitions);
  await startAll(world, [inspector, ...managers]);
  await workload.openAccounts(inspector.space);
  await inspector.quit();
  await awaitSync();

  clients.forEach((node) => node.start());
  nemesis.start(large ? ['crash in a large commit'] : []);
  await world.sleep(random.between(1500, 4000));
  nemesis.heal();
  workload.stop();
  await allUp(world, partitions);
  await world.until('every call ends', 4 * SETTLING_MS, () => workload.idle);

  await startAll(world, [inspector]);
  const { space } = inspector;
  const confirmed = () =>
    partitions.every(({ partition }) => partition.engine.outcomes.unconfirmed.size === 0);
  const mayBeLost = (operation, knownAt) => {
    const [only, ...more] = partitionsOf(space, workload, operation);
    if (more.length > 0 || operation.recoveryKey || operation.kind === 'exported' || only === undefined)
      return false;
    return partitions[only].mayForget(operation.startedAt, knownAt);
  };
  const { state, checks } = await judge(world, space, { history, workload, confirmed, mayBeLost });
  for (const operation of history.operations)
    if (operation.committedAt !== undefined && operation.amounts.size > 0 && !checks.applied(operation))
      world.count('commits lost within the window of sync interval');
  const checkLeases = async () => {
    await workload.leases.readAll(space);
    workload.leases.check((id) => {
      const node = partitions[space.partitionOf(id)];
      const mayForget = (start, end) => node.mayForget(start, end);
      return { clock: node.partitionClock, mayForget, diskFailedBy: (time) => node.diskFailedAt <= time };
    });
  };
  await checkLeases();

  if (random.chance(0.7)) return;
  await workload.leases.stepClocks(space, partitions);
  await awaitSync();
  for (const node of partitions) node.crash({ power: true, downMs: 1 });
  await allUp(world, partitions);
  await awaitNoTransactions(world, space);
  const recovered = await readState(world, space, workload);
  if (!isDeepStrictEqual(recovered, state))
    throw new Violation('acknowledged commits survive', `a last restart left ${JSON.stringify(recovered)}`);
  await checkLeases();
}

function partitionsOf(space, { sheets }, { amounts, writes, takes, chosenId }) {
  const places = [...amounts.keys()].flatMap((id) => sheets.find((sheet) => sheet.id === id)?.places ?? id);
  const routings = [...places, writes, takes, chosenId].filter((routing) => routing !== undefined);
  return new Set(routings.map((routing) => space.partitionOf(routing)));
}
