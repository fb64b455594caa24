import { expect } from 'chai';
import { connect } from 'tuplegrid';
import { freshType } from '../../support/backends.js';
import { owning } from '../../support/concurrently.js';
import { startEtcd } from '../../support/etcd.js';
import { PATIENCE_MS, startReplicated } from '../../support/replicated.js';
import { rejection } from '../../support/waiting.js';

describe('a snapshot of a replicated cluster', () => {
  let etcd;
  before(async () => (etcd = await startEtcd()));
  after(() => etcd?.stop());

  it('expires with a primary, and the next one is taken from its successor', () =>
    owning(async (own) => {
      const cluster = own(await startReplicated(etcd, { partitions: 2 }));
      const space = own(await connect(cluster.urls(), { connectTimeout: PATIENCE_MS }));
      const Thing = freshType();
      await space.writeMultiple(
        Thing,
        Array.from({ length: 10 }, (_, id) => ({ id })),
      );
      const { primary } = await cluster.settled(1);
      await space.snapshot(async (view) => {
        await space.takeById(Thing, 0);
        expect(await view.count(Thing, {})).to.equal(10);
        await primary.stop('SIGKILL');
        await rejection(view.count(Thing, {}), 'SNAPSHOT_EXPIRED');
        expect(await space.snapshot((next) => next.count(Thing, {}))).to.equal(9);
        await rejection(view.count(Thing, {}), 'SNAPSHOT_EXPIRED');
      });
    }));
});
