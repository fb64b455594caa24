import { cp, rm } from 'node:fs/promises';
import { expect } from 'chai';
import { Etcd3 } from 'etcd3';
import { ReadModifiers, connect } from 'tuplegrid';
import { tuplegrid } from '../../support/commands.js';
import { pinnedSpace } from '../../support/pinned.js';
import { greet } from '../../support/replicated.js';
import { rejection, until } from '../../support/waiting.js';
import { Thing, idsIn, keepCalling, onSharedEtcd, patient, withAndWithoutData } from './scenes.js';

const promote = (node) => tuplegrid(['promote', `--url=${node.url}`, '--accept-loss']);

async function expectStranded(node) {
  await node.logs('the partition is unavailable');
  await using(await connect(node.url, { connectTimeout: 1500 }), async (space) => {
    const { message } = await rejection(space.count(Thing, {}), 'UNAVAILABLE');
    expect(message).to.include('is known to have all acknowledged changes');
    expect(message).to.include(`tuplegrid promote --url ${node.url} --accept-loss`);
  });
  expect((await greet(node.url)).epoch).to.equal(null);
}

const using = (space, use) => use(space).finally(() => space.close());

/** Leaves a backup that lacks the second of two entries as the only node. */
async function leaveBehind(own, cluster) {
  const space = own(await patient(cluster));
  const roles = await cluster.settled();
  await space.write(Thing, { id: 1 });
  await roles.backup.stop('SIGKILL');
  await space.write(Thing, { id: 2 });
  await roles.primary.stop('SIGKILL');
  await roles.backup.start();
  await expectStranded(roles.backup);
  return { space, ...roles };
}

async function expectNoStaleRead({ own, start }, afterwards = () => {}) {
  const cluster = await start({ gated: true });
  const { primary, backup } = await cluster.settled();
  const [loyal, other] = [own(pinnedSpace(primary)), own(pinnedSpace(backup))];
  await loyal.write(Thing, { id: 1, value: 'old' });
  const reads = [];
  async function read() {
    const askedAt = performance.now();
    const entry = await loyal.readById(Thing, 1, { modifiers: ReadModifiers.READ_COMMITTED }).catch(() => {});
    reads.push({ askedAt, value: entry?.value });
  }
  const reader = own(keepCalling(read));
  await until(() => reads.length > 0);

  for (const link of [...primary.etcdGateways, backup.gateway]) link.cut();
  await afterwards(cluster, primary, backup);
  await backup.logs('is now the primary');
  await other.write(Thing, { id: 1, value: 'new' });
  const changedAt = performance.now();
  await Promise.all([read(), reader.finish()]);
  expect(reads[0].value).to.equal('old');
  expect(reads.filter(({ askedAt, value }) => askedAt > changedAt && value)).to.deep.equal([]);
  await rejection(loyal.write(Thing, { id: 2 }), 'UNAVAILABLE');
  expect(await idsIn(other)).to.deep.equal([1]);
}

onSharedEtcd('promotion', {
  async 'passes over a node that is behind, and waits for the one that is not'({ own, start }) {
    const { space, primary, backup } = await leaveBehind(own, await start({ data: true }));
    const { status, stdout, stderr } = await tuplegrid(['status', `--url=${backup.url}`, '--json']);
    expect(JSON.parse(stdout).partitions).to.deep.equal([
      { index: 0, primary: null, backups: [], entries: null },
    ]);
    expect([status, stderr.includes('--accept-loss')]).to.deep.equal([1, true]);
    await primary.start();
    expect(await idsIn(space)).to.have.members([1, 2]);
  },

  ...withAndWithoutData("with --accept-loss goes on from a node's own data", async ({ own, start, data }) => {
    const cluster = await start();
    const { space, primary, backup } = await leaveBehind(own, cluster);
    const unconfirmed = await tuplegrid(['promote', `--url=${backup.url}`]);
    expect([unconfirmed.status, unconfirmed.stderr.includes('--accept-loss')]).to.deep.equal([1, true]);
    expect(await promote(backup)).to.include({ status: 0 });
    await space.write(Thing, { id: 3 });

    await primary.start();
    await cluster.settled();
    await backup.stop('SIGTERM');
    expect(await idsIn(space)).to.have.members(data ? [1, 3] : [3]);
  }),

  async 'with --accept-loss is offered for the furthest node, and refused for another'({ own, start }) {
    const cluster = await start({ data: true, copies: 3 });
    const space = own(await patient(cluster));
    const { primary, backups } = await cluster.settled();
    const [stale, further] = backups;
    for (const [id, node] of [stale, further, primary].entries()) {
      await space.write(Thing, { id });
      await node.stop('SIGKILL');
    }
    await stale.start();
    await further.start();
    const command = `tuplegrid promote --url ${further.url} --accept-loss`;
    await stale.logs(command);

    const refused = await promote(stale);
    expect([refused.status, refused.stderr.includes(command)], refused.stderr).to.deep.equal([1, true]);
    const { candidates } = JSON.parse((await tuplegrid(['status', `--url=${stale.url}`, '--json'])).stdout);
    expect(candidates.map(({ url }) => url)).to.deep.equal([further.url, stale.url]);
    expect(candidates[0].batch).to.be.above(candidates[1].batch);
    expect(await promote(further)).to.include({ status: 0 });
    expect(await idsIn(space)).to.have.members([0, 1]);
  },

  async 'under --min-copies 2 takes the last backup that was lost, if nothing was told that it lacks'({
    own,
    start,
  }) {
    const cluster = await start({ data: true, flags: ['--min-copies=2'] });
    const space = own(await patient(cluster));
    const { primary, backup } = await cluster.settled();
    await space.write(Thing, { id: 1 });
    backup.freeze();
    await rejection(space.write(Thing, { id: 'unknown' }), 'OUTCOME_UNKNOWN');
    await rejection(space.write(Thing, { id: 'refused' }), 'UNAVAILABLE');
    await Promise.all([backup.stop('SIGKILL'), primary.stop('SIGKILL')]);
    await backup.start();
    expect(await idsIn(space)).to.deep.equal([1]);
  },

  async 'under --min-copies 2 passes over that backup once a read has shown what it lacks'({ own, start }) {
    const cluster = await start({ data: true, flags: ['--min-copies=2'] });
    const space = own(await patient(cluster));
    const { primary, backup } = await cluster.settled();
    await space.write(Thing, { id: 1 });
    backup.freeze();
    await rejection(space.write(Thing, { id: 2 }), 'OUTCOME_UNKNOWN');
    expect(await idsIn(space)).to.have.members([1, 2]);
    await Promise.all([backup.stop('SIGKILL'), primary.stop('SIGKILL')]);
    await expectStranded(await backup.start());
  },

  async 'with --accept-loss is refused while a whole copy is there'({ own, start }) {
    const cluster = await start();
    const roles = await cluster.settled();
    await own(await patient(cluster)).write(Thing, { id: 1 });
    for (const node of cluster.nodes) {
      const { status, stderr } = await promote(node);
      expect([status, stderr.includes('no loss need be accepted')], stderr).to.deep.equal([1, true]);
    }
    expect(await cluster.settled()).to.deep.equal(roles);
  },

  async 'passes over a node that was in sync and has lost its directory'({ own, start }) {
    const cluster = await start({ data: true });
    const { primary, backup } = await cluster.settled();
    await own(await patient(cluster)).write(Thing, { id: 1 });
    primary.freeze();
    await Promise.all([backup.stop('SIGKILL'), primary.stop('SIGKILL')]);
    await rm(backup.directory, { recursive: true });
    await expectStranded(await backup.start());
  },

  async 'passes over an old copy of a directory that has been put back'({ own, start }) {
    const cluster = await start({ data: true, copies: 1 });
    const [node] = cluster.nodes;
    const space = own(await patient(cluster));
    const saved = `${node.directory}.saved`;
    await space.write(Thing, { id: 1 });
    await node.stop('SIGTERM');
    await cp(node.directory, saved, { recursive: true });
    await node.start();
    await space.write(Thing, { id: 2 });
    await node.stop('SIGTERM');
    await rm(node.directory, { recursive: true });
    await cp(saved, node.directory, { recursive: true });
    await expectStranded(await node.start());
  },

  'leaves a primary that is cut off from etcd and its backup no stale read to serve': (scene) =>
    expectNoStaleRead(scene),

  'does so too when etcd ends all leases early': (scene) =>
    expectNoStaleRead(scene, async (cluster, primary, backup) => {
      const client = scene.own(new Etcd3({ hosts: scene.etcd.urls }));
      const { kvs } = await client.getAll().prefix(`/tuplegrid/${cluster.name}/nodes/`).exec();
      for (const { url } of [backup, primary]) {
        const { lease } = kvs.find(({ value }) => JSON.parse(value).url === url) ?? {};
        // On a slow machine it may have run out by itself.
        if (lease) await client.leaseClient.leaseRevoke({ ID: lease }).catch(() => {});
      }
    }),
});
