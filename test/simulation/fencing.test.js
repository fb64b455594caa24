// A primary that is deposed without knowing it, played by hand: a client that stays with it must see no old value.
import { expect } from 'chai';
import { Job } from './bank.js';
import { ETCD_HOST, SimulatedEtcd } from './etcd.js';
import { Network } from './network.js';
import { ClientNode, startAll } from './nodes.js';
import { PLANTED_FAULTS } from './planted-faults.js';
import { ReplicaGroup } from './replica-group.js';
import { World } from './world.js';

const CUT_MS = 20_000;

/** Cuts a primary and a reader off from the rest, writes at its successor, and gives what the reader then reads. */
async function readAfterFailover(meanwhile) {
  const world = new World(1);
  const network = new Network(world);
  const setting = { world, network, etcd: new SimulatedEtcd({ world, network }) };
  const group = new ReplicaGroup(setting, 0, { partitions: 1, copies: 2, minCopies: 1, sync: 'always' });
  let read;
  const violation = await world.run(async () => {
    await startAll(world, group.nodes);
    await world.until('every copy catches up', 5000, () => group.complete);
    const { primary } = group;
    const backup = group.nodes.find((node) => node !== primary);
    const reader = new ClientNode(setting, 'reader', { seeds: [primary.url] });
    const writer = new ClientNode(setting, 'writer', { seeds: [backup.url] });
    await startAll(world, [reader]);
    await reader.space.write(Job, { id: 'j', value: 'old' });

    for (const [near, far] of [
      [primary, ETCD_HOST],
      [primary, backup.name],
      [primary, writer.name],
      [reader, backup.name],
    ]) {
      network.block(near.name, far, CUT_MS);
      network.block(far, near.name, CUT_MS);
    }
    meanwhile?.({ ...setting, primary, backup });
    await world.until('every partition gets a primary', 5000, () => group.primary === backup);
    await startAll(world, [writer]);
    await writer.space.write(Job, { id: 'j', value: 'new' });
    read = await reader.space.readById(Job, 'j').then(
      ({ value }) => value,
      ({ code }) => code,
    );
  });
  if (violation) throw violation;
  return read;
}

describe('a simulated primary that is cut off', () => {
  it('answers no read once its lease has run out', async () => {
    expect(await readAfterFailover()).to.equal('UNAVAILABLE');
  });

  it('gives a stale read if it is made to answer without its lease', async () => {
    const undo = PLANTED_FAULTS['answer-without-lease']();
    expect(await readAfterFailover().finally(undo)).to.equal('old');
  });

  /** The reader's request is waiting for it when it wakes, and its timers haven't noticed a thing. */
  const sleep = ({ primary }) => primary.suspend(3000);

  it('answers no read when its machine wakes from a suspend', async () => {
    expect(await readAfterFailover(sleep)).to.equal('UNAVAILABLE');
  });

  it('gives a stale read after a suspend if it goes by its monotonic clock alone', async () => {
    const undo = PLANTED_FAULTS['wall-clock-read-once']();
    expect(await readAfterFailover(sleep).finally(undo)).to.equal('old');
  });

  it('answers no read though its wall clock has been set back', async () => {
    expect(await readAfterFailover(({ primary }) => primary.setClock(-60_000))).to.equal('UNAVAILABLE');
  });

  it('is waited out by a backup that has seen etcd end its own lease early', async () => {
    expect(await readAfterFailover(({ etcd }) => etcd.endLeasesEarly())).to.equal('UNAVAILABLE');
  });

  it('is waited out by a backup that was restarting when etcd ended the leases', async () => {
    const meanwhile = ({ etcd, backup }) => (backup.exit(50), etcd.endLeasesEarly());
    expect(await readAfterFailover(meanwhile)).to.equal('UNAVAILABLE');
  });
});
