// Orders of events that the random runs reach only rarely, played by hand.
import { expect } from 'chai';
import { Urgency } from '../../dist/space/engine/records/recorder.js';
import { START } from '../../dist/space/journal/batch.js';
import { Storage } from '../../dist/space/log/storage.js';
import { OUTCOME_RETENTION_MS } from '../../dist/space/protocol/timing.js';
import { idsOn } from '../support/backends.js';
import { Job } from './bank.js';
import { MachineClock } from './clocks.js';
import { SimulatedDisk } from './disk.js';
import { startCluster } from './clusters.js';
import { SimulatedEtcd } from './etcd.js';
import { Network } from './network.js';
import { ClientNode, ManagerNode, PartitionNode, startAll } from './nodes.js';
import { ReplicaGroup } from './replica-group.js';
import { Process, World } from './world.js';

const DAY_MS = 86_400_000;

async function play(script) {
  const world = new World(1);
  const setting = { world, network: new Network(world) };
  const peers = ['ws://p0', 'ws://p1', 'ws://p2'];
  const partitions = peers.map((_, index) => new PartitionNode(setting, index, { peers, sync: 'always' }));
  const manager = new ManagerNode(setting, 0, peers);
  const client = new ClientNode(setting, 'c0', { seeds: peers, options: { manager: manager.url } });
  const violation = await world.run(async () => {
    for (const node of [...partitions, manager, client]) {
      node.start();
      await world.until('a node always starts', 1000, () => node.up);
    }
    await script({ ...setting, partitions, manager, client });
  });
  if (violation) throw violation;
}

describe('a simulated cluster', () => {
  it("frees an aborted transaction's locks on a partition that only its owner can reach", () =>
    play(async ({ world, network, partitions, manager, client }) => {
      const { space } = client;
      const ids = [0, 1, 2].map((partition) => idsOn(space, partition)[0]);
      const tx = await space.begin({ lease: 3_600_000 });
      for (const id of ids) await tx.write(Job, { id });

      for (const end of network.endsOf(manager.process)) if (end.peer.host !== client.name) end.mute();
      const committing = tx.commit().catch((error) => error);
      for (const node of [partitions[0], partitions[2]]) node.crash({ power: false, downMs: 60_000 });
      expect(await committing).to.include({ code: 'TRANSACTION_ABORTED' });

      await world.sleep(100);
      expect(await space.readById(Job, ids[1], { timeout: 0 })).to.equal(null);
    }));

  /** Has a commit take effect at partition 0 without its owner hearing of it. */
  async function commitUnheard({ world, network, partitions: [home], client: { space } }) {
    const tx = await space.begin();
    await tx.write(Job, { id: idsOn(space, 0)[0] });
    for (const end of network.endsOf(home.process)) end.mute();
    const committing = tx.commit({ timeout: Infinity }).then(
      () => 'committed',
      ({ code }) => code,
    );
    await world.sleep(500);
    return { home, tx, committing };
  }

  it('keeps an unheard outcome through a restart with the clock a day ahead', () =>
    play(async (cluster) => {
      const { home, tx, committing } = await commitUnheard(cluster);
      cluster.client.freeze(2000);
      home.setClock(DAY_MS);
      home.exit(1);
      await cluster.world.sleep(1500);
      expect(home.partition.engine.outcomes.get(tx.id)).to.include({ keptFor: 'owner' });
      expect(await committing).to.equal('committed');
    }));

  it("doesn't take a commit for an abort when its owner has slept until home forgot it", () =>
    play(async (cluster) => {
      const { world, partitions, manager, client } = cluster;
      const { home, committing } = await commitUnheard(cluster);
      for (const node of [manager, ...partitions.slice(1)]) node.crash({ power: false, downMs: DAY_MS });
      client.suspend(OUTCOME_RETENTION_MS + 10_000);
      await world.sleep(OUTCOME_RETENTION_MS + 5000);
      // Later traffic pushes it out of the recent outcomes too.
      for (let n = 0; n < 10_000; n++) home.partition.engine.outcomes.remember(`later-${n}`, 'committed');
      expect(await committing).to.equal('OUTCOME_UNKNOWN');
    }));

  it('says why it is refused, even if the time runs out in the middle of an attempt', async () => {
    const world = new World(1);
    const setting = { world, network: new Network(world) };
    setting.etcd = new SimulatedEtcd(setting);
    const { nodes } = new ReplicaGroup(setting, 0, { partitions: 1, copies: 1, minCopies: 1 });
    const violation = await world.run(async () => {
      await startAll(world, nodes);
      setting.etcd.loseQuorum(600_000);
      await world.until('a primary gives up on etcd', 5000, () => !nodes[0].replica.term);
      for (let connectTimeout = 500; connectTimeout < 620; connectTimeout += 3) {
        const options = { connectTimeout };
        const client = new ClientNode(setting, `c${connectTimeout}`, { seeds: [nodes[0].url], options });
        await startAll(world, [client]);
        const error = await client.space.readById(Job, 'j').catch((error) => error);
        expect(error.message).to.include('quorum of etcd');
      }
    });
    if (violation) throw violation;
  });
});

describe('a log on a simulated disk', () => {
  it('keeps its files when the batch that a snapshot cuts makes another snapshot due', async () => {
    const world = new World(1);
    const process = new Process(world, 'p0', new MachineClock(world));
    const { runtime, soon } = process;
    const disk = new SimulatedDisk(world).mount(process);
    const context = { disk, sync: 'interval', runtime, soon, logger: console, leastLogBytes: 100 };
    const identity = { partition: 0, partitions: 1, history: 'history', copy: 'copy' };
    const gathered = [{ epoch: 0, number: 1, urgency: Urgency.normal, bytes: new Uint8Array(200) }];
    const violation = await world.run(async () => {
      const partition = {
        cut() {
          for (const batch of gathered.splice(0)) storage.append(batch);
          return { epoch: 0, number: 1 };
        },
        readSnapshot: () => ({ next: () => undefined }),
        size: () => 0,
        progress() {},
      };
      const storage = await Storage.replace(context, identity, partition, START);
      await storage.snapshot();
      await world.sleep(1000);
      expect(await disk.list()).to.have.members(['p0-00000002.snapshot', 'p0-00000002.log']);
    });
    if (violation) throw violation;
  });
});

describe('a call that loses one primary after another', () => {
  async function playReplicated(partitions, script) {
    const world = new World(1);
    const setting = { world, network: new Network(world) };
    const violation = await world.run(async () => {
      const cluster = await startCluster(setting, { partitions, copies: 2, sync: 'always' });
      const options = { connectTimeout: 60_000 };
      const client = new ClientNode(setting, 'c0', { seeds: cluster.urls, options });
      await startAll(world, [client]);
      await client.space.count(Job, {});
      await script({ world, cluster, space: client.space });
    });
    if (violation) throw violation;
  }

  const DEADLY = {
    count: ['count', 1, (space) => space.count(Job, {})],
    'read that would wait': ['find', 1, (space) => space.read(Job, {}, { timeout: Infinity })],
    'read that would wait on two partitions': [
      'find',
      2,
      (space) => space.read(Job, {}, { timeout: Infinity }),
    ],
  };
  for (const [name, [message, partitions, call]] of Object.entries(DEADLY)) {
    it(`gives up a ${name} if each primary that gets it dies`, () =>
      playReplicated(partitions, async ({ world, cluster, space }) => {
        let deaths = 0;
        world.onPoint = (point, process) => {
          if (point !== message) return;
          const node = cluster.groups[0].nodes.find((each) => each.process === process);
          if (node && ++deaths <= 20) node.crash({ power: false, downMs: 100 });
        };
        const error = await Promise.race([call(space).catch((error) => error), world.sleep(600_000)]);
        expect(error).to.include({ code: 'UNAVAILABLE' });
        expect(error.message).to.include('was sent 3 times');
        // A search first tries one partition, which is a request of its own.
        expect(deaths).to.be.oneOf(partitions === 1 ? [3] : [3, 6]);
        world.onPoint = () => {};
        expect(await space.count(Job, {})).to.equal(0);
      }));
  }

  const QUESTIONS = {
    outcome: ['lookup', (space) => space.outcome('order-1'), 'committed'],
    transactions: ['transactions', (space) => space.transactions(), []],
    unacknowledged: ['held', (space) => space.unacknowledged(), []],
  };
  for (const [name, [message, call, answer]] of Object.entries(QUESTIONS)) {
    it(`asks the next primary for space.${name}(), but not a fourth one`, () =>
      playReplicated(1, async ({ world, cluster, space }) => {
        await space.transaction((tx) => tx.write(Job, { id: 1 }), { id: 'order-1' });
        let deathsLeft = 2;
        world.onPoint = (point, process) => {
          const node = cluster.groups[0].nodes.find((each) => each.process === process);
          if (point === message && node && deathsLeft-- > 0) node.crash({ power: false, downMs: 100 });
        };
        expect(await call(space)).to.deep.equal(answer);
        expect(deathsLeft).to.equal(-1);

        deathsLeft = 20;
        expect((await call(space).catch((error) => error)).message).to.include('was sent 3 times');
        expect(deathsLeft).to.equal(17);
      }));
  }

  for (const partitions of [1, 2]) {
    it(`lets a read, a take and a worker wait through many failovers, with ${partitions} partitions`, () =>
      playReplicated(partitions, async ({ world, cluster, space }) => {
        const ids = idsOn(space, 0, 3);
        const [read, taken, handled] = ['read', 'take', 'worker'].map((kind) => ({ kind }));
        const errors = [];
        space.on('error', (error) => errors.push(error));
        const calls = [
          space.read(Job, read, { timeout: Infinity }),
          space.take(Job, taken, { timeout: Infinity }),
          new Promise((resolve) => space.worker(Job, handled, resolve)),
        ];
        for (let failover = 0; failover < 8; failover++) {
          await world.sleep(2000);
          cluster.groups[0].primary.crash({ power: false, downMs: 3000 });
          await cluster.whole();
        }
        const jobs = [read, taken, handled].map((job, at) => ({ ...job, id: ids[at] }));
        await space.writeMultiple(Job, jobs);
        expect([await Promise.all(calls), errors]).to.deep.equal([jobs, []]);
      }));
  }
});
