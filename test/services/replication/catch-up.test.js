import { cp } from 'node:fs/promises';
import { expect } from 'chai';
import { pinnedSpace } from '../../support/pinned.js';
import { greet } from '../../support/replicated.js';
import { rejection, until } from '../../support/waiting.js';
import {
  Thing,
  copiesInSync,
  idsIn,
  keepCalling,
  onSharedEtcd,
  patient,
  withAndWithoutData,
} from './scenes.js';

onSharedEtcd('a backup', {
  ...withAndWithoutData('that is new catches up while the primary serves', async ({ own, start }) => {
    const cluster = await start({ copies: 1 });
    const space = own(await patient(cluster));
    const count = 20_000;
    await space.writeMultiple(
      Thing,
      Array.from({ length: count }, (_, id) => ({ id, hits: 0 })),
    );
    const hit = (tx, call) => tx.change(Thing, { id: (call * 7919) % count }, { $inc: { hits: 1 } });
    const load = own(keepCalling((call) => space.transaction((tx) => hit(tx, call))));
    await (await cluster.add(0)).start();
    const { primary } = await cluster.settled();
    const calls = await load.finish();
    await primary.stop('SIGKILL');
    await cluster.settled();
    expect(calls).to.be.above(0);
    expect(await space.aggregate(Thing, {}, { sum: 'hits' })).to.containSubset([{ count, sum: calls }]);
  }),

  async 'takes a copy and batches that are larger than its frames, with a token'({ own, start }) {
    const token = 'a-token-for-the-test';
    const cluster = await start({ copies: 1, flags: ['--limits=frameBytes=4K'], token });
    const space = own(await patient(cluster, { token }));
    const write = (from) =>
      space.writeMultiple(
        Thing,
        Array.from({ length: 100 }, (_, at) => ({ id: from + at, text: 'x'.repeat(500) })),
      );
    expect(await space.count(Thing, {})).to.equal(0);
    await write(0);
    await (await cluster.add(0)).start();
    const { primary } = await cluster.settled();
    await write(100);
    expect(primary.log()).not.to.include('not following');
    await primary.stop('SIGKILL');
    await cluster.settled();
    await write(200);
    expect(await space.count(Thing, {})).to.equal(300);
  },

  async 'of two takes over, and then the other'({ own, start }) {
    const cluster = await start({ copies: 3 });
    const space = own(await patient(cluster));
    const load = own(keepCalling((id) => space.transaction((tx) => tx.write(Thing, { id }))));
    for (let round = 0; round < 2; round++) {
      const { primary } = await cluster.settled();
      const before = load.calls;
      await until(() => load.calls > before + 10);
      await primary.stop('SIGKILL');
    }
    const calls = await load.finish();
    expect(await space.count(Thing, {})).to.equal(calls);
  },

  async 'that returns with its directory gets only the batches that it lacks'({ own, etcd, start }) {
    const cluster = await start({ data: true });
    const space = own(await patient(cluster));
    const { primary, backup } = await cluster.settled();
    const copies = await copiesInSync(etcd, cluster);
    await space.write(Thing, { id: 'before' });
    await backup.stop('SIGKILL');
    await space.write(Thing, { id: 'meanwhile' });
    expect(await copiesInSync(etcd, cluster)).to.have.lengthOf(1);
    await backup.start();
    await cluster.settled();
    expect(await copiesInSync(etcd, cluster)).to.have.members(copies);
    await primary.stop('SIGKILL');
    expect(await idsIn(space)).to.have.members(['before', 'meanwhile']);
  },

  ...withAndWithoutData(
    'that was the primary discards what it never acknowledged',
    async ({ own, etcd, start }) => {
      const cluster = await start({ gated: true });
      const { primary: old, backup } = await cluster.settled();
      const copies = await copiesInSync(etcd, cluster);
      const pinned = own(pinnedSpace(old));
      await pinned.write(Thing, { id: 'acknowledged' });
      const links = [...old.etcdGateways, backup.gateway];
      for (const link of links) link.cut();
      await rejection(pinned.write(Thing, { id: 'never acknowledged' }), 'OUTCOME_UNKNOWN');
      await backup.logs('is now the primary');
      for (const link of links) link.mend();

      expect((await cluster.settled()).primary).to.equal(backup);
      expect(await copiesInSync(etcd, cluster)).not.to.have.members(copies);
      const space = own(await patient(cluster));
      await space.write(Thing, { id: 'later' });
      await backup.stop('SIGTERM');
      expect(await idsIn(space)).to.have.members(['acknowledged', 'later']);
    },
  ),

  async "that starts from a copy of the primary's directory is made a copy in its own right"({
    own,
    etcd,
    start,
  }) {
    const cluster = await start({ copies: 1, data: true });
    const [original] = cluster.nodes;
    const space = own(await patient(cluster));
    await space.write(Thing, { id: 1 });
    const clone = await cluster.add(0);
    await original.stop('SIGTERM');
    await cp(original.directory, clone.directory, { recursive: true });
    await original.start();
    await clone.start();
    await cluster.settled();
    expect(new Set(await copiesInSync(etcd, cluster)).size).to.equal(2);

    clone.freeze();
    await space.write(Thing, { id: 2 });
    expect(await copiesInSync(etcd, cluster)).to.have.lengthOf(1);
  },

  ...withAndWithoutData('is needed for changes under --min-copies 2', async ({ own, start }) => {
    const cluster = await start({ flags: ['--min-copies=2'] });
    const space = own(await patient(cluster));
    const { primary, backup } = await cluster.settled();
    await space.write(Thing, { id: 1 });
    const tx = await space.begin();
    await tx.write(Thing, { id: 'begun before' });
    await backup.stop('SIGTERM');
    await until(async () => (await greet(primary.url))?.view.partitions[0].backups.length === 0);
    await primary.logs('"copies":1');

    const { message } = await rejection(space.write(Thing, { id: 2 }), 'UNAVAILABLE');
    expect(message).to.include('1 of the 2 copies');
    expect(await tx.commit().catch(() => tx.status)).to.equal('aborted');
    expect(await idsIn(space)).to.deep.equal([1]);
    await backup.start();
    await cluster.settled();
    await space.write(Thing, { id: 3 });
    expect(await idsIn(space)).to.have.members([1, 3]);
  }),
});
