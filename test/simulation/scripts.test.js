// Orders of events that the random runs reach only rarely, played by hand.
import { expect } from 'chai';
import { idsOn } from '../support/backends.js';
import { Job } from './bank.js';
import { SimulatedEtcd } from './etcd.js';
import { Network } from './network.js';
import { ClientNode, ManagerNode, PartitionNode, startAll } from './nodes.js';
import { ReplicaGroup } from './replica-group.js';
import { World } from './world.js';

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
