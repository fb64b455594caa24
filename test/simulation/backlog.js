/** The scenario of a queue that never runs dry. Every task must have its turn: after faults, and while a partition is down. */
import { Side } from '../../dist/space/engine/store/store.js';
import { idsOn } from '../support/backends.js';
import { idsIn } from '../support/engines.js';
import { Attempts } from './attempts.js';
import { startCluster } from './clusters.js';
import { BACKOFF_MS, Consumers, Rate, STYLES } from './consumers.js';
import { History } from './history.js';
import { SETTLING_MS } from './inspection.js';
import { Nemesis } from './nemesis.js';
import { Network } from './network.js';
import { ClientNode, allUp, startAll, times } from './nodes.js';
import { addReplicaFaults } from './replica-faults.js';
import { Slices } from './slices.js';

/** How long a task may wait for its turn. It covers the backoffs that faults have run up, and a worker's waits for a dead node. */
const TURN_MS = 60_000;
const ROUNDS = 2;

export async function backlog(world) {
  const { random } = world;
  const setting = { world, network: new Network(world), slices: new Slices(world) };
  const replicated = random.chance(0.3);
  const partitions = replicated ? 2 : random.between(2, 3);
  const cluster = await startCluster(setting, {
    partitions,
    ...(replicated && { copies: 2, sync: 'always' }),
  });
  const { groups, urls } = cluster;
  // One style to a run, or a fair consumer would take what an unfair one leaves.
  const style = random.pick(STYLES);
  const attempts = new Attempts(world);
  const consumers = new Consumers(setting, new History(world), attempts, style);
  const clients = times(random.pick([1, 1, 2]), (index) => {
    const options = { connectTimeout: random.pick([1000, 2000]), lockTimeout: 1000 };
    const program = (life) => consumers.run(life);
    return new ClientNode(setting, `c${index}`, { seeds: urls, options, program });
  });
  const producer = new ClientNode(setting, 'producer', { seeds: urls });
  await startAll(world, [producer]);

  // Tasks that all make as many calls are the ones that can fall into step with a consumer's turns.
  const places = groups.map(({ index }) => idsOn(producer.space, index)[0]);
  const reads = random.between(0, 3);
  const alike = random.chance(0.5);
  const kinds = places.flatMap((place) => [
    { place, receiptAt: null, reads: alike ? reads : 0 },
    { place, receiptAt: random.pick(places), reads },
  ]);
  const tasksAt = ({ primary }) => {
    if (!primary) return [];
    const table = primary.partition.engine.tables.byName.get('Task');
    return idsIn(table).map((id) => ({
      value: table.rows.read(id, Side.committed),
      lock: table.holdersOf(id),
    }));
  };
  const produce = (some) =>
    producer.space.writeMultiple(
      consumers.Task,
      some.map((kind) => consumers.another(kind)),
    );
  await producer.space.writeMultiple(
    Rate,
    places.map((id) => ({ id, current: true })),
  );
  await produce(kinds);
  await producer.quit();
  world.log('', `${style} on ${partitions} partitions: ${JSON.stringify(kinds)}`);
  world.count(`backlogs on a ${replicated ? 'replicated' : 'fixed'} cluster`);

  /** Waits until the tasks that are there now, and don't need the partition that is `down`, have gone. */
  async function round(down) {
    const needsIt = ({ value, lock }) =>
      (down && style === 'worker' && (value.reads > 0 || value.receiptAt === places[down.index])) ||
      (down && lock?.owner?.home);
    const owed = () =>
      groups
        .filter((group) => group !== down)
        .flatMap(tasksAt)
        .filter((row) => row.value && !needsIt(row))
        .map(({ value }) => value);
    const due = new Set(owed().map(({ id }) => id));
    const left = () => owed().filter(({ id }) => due.has(id));
    await world.until(
      `every task has its turn${down ? ' while another partition is down' : ''}`,
      TURN_MS,
      () => groups.every((group) => group === down || group.primary) && left().length === 0,
      () => `With ${style}, these are left: ${JSON.stringify(left())}`,
    );
    if (due.size > 0) world.count(`rounds of a backlog${down ? ' with a partition down' : ''}`);
  }

  await startAll(world, clients);
  if (random.chance(0.6)) {
    const nemesis = new Nemesis(setting, [...cluster.nodes, ...clients]);
    if (replicated) addReplicaFaults(nemesis, setting, groups, clients);
    nemesis.start();
    await world.sleep(random.between(1000, 3000));
    nemesis.heal();
    // A backoff goes by the wall clock, so one that has been set back would rightly hold a task for as long.
    const latest = Math.max(...cluster.nodes.map(({ clock }) => clock.mostOffsetMs));
    for (const node of cluster.nodes) node.setClock(latest);
    await world.sleep(Math.max(0, setting.network.clearAt - world.now));
    await allUp(world, clients);
    await cluster.whole();
    // A take outside a transaction loses its task if the answer is lost.
    await startAll(world, [producer]);
    await produce(
      kinds.filter(({ place }, at) => at % 2 === 0 && tasksAt(groups[places.indexOf(place)]).length === 0),
    );
    await producer.quit();
  }
  attempts.calm = true;
  for (let n = 0; n < ROUNDS; n++) await round();

  const down = random.pick(groups);
  consumers.avoid = down.index;
  attempts.crashed(places[down.index]);
  const power = random.chance(0.5);
  for (const node of down.nodes) node.crash({ power, downMs: 3_600_000 });
  for (let n = 0; n < ROUNDS; n++) await round(down);

  consumers.mishaps = false;
  consumers.avoid = undefined;
  for (const node of down.nodes) node.start();
  await cluster.whole();
  await round();
  consumers.stop();
  await world.until('every call ends', 4 * SETTLING_MS, () => consumers.idle);
  attempts.check(BACKOFF_MS);
}
