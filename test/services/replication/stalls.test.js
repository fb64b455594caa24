import { expect } from 'chai';
import { Etcd3 } from 'etcd3';
import { connect } from 'tuplegrid';
import { clientOf } from '../../http/support.js';
import { concurrently } from '../../support/concurrently.js';
import { startEtcd } from '../../support/etcd.js';
import { startReplicated } from '../../support/replicated.js';
import { startTcpProxy } from '../../support/tcp-proxy.js';
import { rejection, until } from '../../support/waiting.js';
import { Thing, idsIn, onSharedEtcd, patient } from './scenes.js';

const NO_SPACE = 'database space exceeded';

/** A cluster with one entry, whose etcd has just run out of space. */
async function outOfSpace(own) {
  const etcd = own(await startEtcd());
  const cluster = own(await startReplicated(etcd));
  const space = own(await patient(cluster));
  await space.write(Thing, { id: 'before' });
  const roles = await cluster.settled();
  const { maintenance } = own(new Etcd3({ hosts: etcd.urls }));
  const { header } = await maintenance.status();
  const alarm = (action) => maintenance.alarm({ action, alarm: 'Nospace', memberID: header.member_id });
  await alarm('Activate');
  return { cluster, space, ...roles, makeRoom: () => alarm('Deactivate') };
}

async function expectCause(call, code, cause = NO_SPACE) {
  expect((await rejection(call, code)).message).to.include(cause);
}

async function expectUnready({ url }) {
  const { status, json } = await clientOf(url).send('GET /readyz');
  expect(status).to.equal(503);
  expect(json.reason).to.include(NO_SPACE).and.not.include('127.0.0.1');
}

describe('when etcd is out of space', () =>
  concurrently({
    async 'calls that wait for a backup to be dropped end honestly, and say why'(own) {
      const { space, primary, backup, makeRoom } = await outOfSpace(own);
      const [committing, open] = [await space.begin(), await space.begin()];
      await committing.write(Thing, { id: 'committed' });
      backup.freeze();
      const unhurried = space.write(Thing, { id: 'unhurried' }, { timeout: Infinity });
      await Promise.all([
        expectCause(space.write(Thing, { id: 'unknown' }, { timeout: 4000 }), 'OUTCOME_UNKNOWN'),
        expectCause(space.count(Thing, {}, { timeout: 4000 }), 'UNAVAILABLE'),
        expectCause(open.write(Thing, { id: 'aborted' }, { timeout: 4000 }), 'TRANSACTION_ABORTED'),
        expectCause(committing.commit({ timeout: 7000 }), 'OUTCOME_UNKNOWN'),
      ]);
      await primary.logs('is refusing changes');
      await expectCause(space.write(Thing, { id: 'refused' }), 'UNAVAILABLE');
      await expectUnready(primary);

      await makeRoom();
      await Promise.all([unhurried, primary.logs('etcd answers again')]);
      await space.write(Thing, { id: 'after' });
      expect(await idsIn(space)).to.have.members(['before', 'committed', 'unhurried', 'unknown', 'after']);
      expect(primary.log().match(/etcd refuses a request/g)).to.have.length(1);
    },

    async "a backup that can't take over says why"(own) {
      const { cluster, space, primary, backup, makeRoom } = await outOfSpace(own);
      await primary.stop('SIGKILL');
      await backup.logs(NO_SPACE);
      await expectUnready(backup);
      await expectCause(idsIn(own(await connect(cluster.urls(), { connectTimeout: 1500 }))), 'UNAVAILABLE');
      await makeRoom();
      expect(await idsIn(space)).to.deep.equal(['before']);
    },
  }));

/** This takes five seconds over the link, and a silent backup is dropped after two. */
const LARGE = { id: 'large', bytes: new Uint8Array(1_000_000) };
const front = (url) => startTcpProxy(url, { requestBytesPerSecond: 200_000 });

onSharedEtcd('a backup behind a slow link', {
  async 'stays in sync through a large write, while a call that is held up ends in time'({ own, start }) {
    const cluster = await start({ copies: 1, flags: ['--min-copies=2'] });
    await (await cluster.add(0, { front })).start();
    await cluster.settled();
    const space = own(await patient(cluster));
    await Promise.all([
      space.write(Thing, LARGE, { timeout: Infinity }),
      expectCause(space.write(Thing, { id: 2 }, { timeout: 0 }), 'OUTCOME_UNKNOWN', 'a slow backup'),
    ]);
    expect(cluster.logs()).not.to.include('a backup is not following');
  },

  async 'stays in sync through a write of more parts than its socket holds'({ own, start }) {
    const cluster = await start({ copies: 1, flags: ['--min-copies=2'] });
    const link = (url) => startTcpProxy(url, { requestBytesPerSecond: 3_000_000 });
    await (await cluster.add(0, { front: link, flags: ['--limits=frameBytes=64K'] })).start();
    await cluster.settled();
    const entries = Array.from({ length: 24 }, (_, id) => ({ ...LARGE, id }));
    await own(await patient(cluster)).writeMultiple(Thing, entries, { timeout: Infinity });
    expect(cluster.logs()).not.to.include('a backup is not following');
  },

  async 'is named in the log each time that its link breaks'({ start }) {
    const cluster = await start({ copies: 1 });
    const [primary] = cluster.nodes;
    const { gateway } = await (await cluster.add(0, { front })).start();
    for (const times of [1, 2, 3, 4]) {
      await cluster.settled();
      gateway.cut();
      await until(() => primary.log().split('a backup is not following').length > times, `loss ${times}`);
    }
  },

  async 'gets a full copy while changes queue behind it'({ own, start }) {
    const cluster = await start({ copies: 1 });
    const space = own(await patient(cluster));
    await space.write(Thing, LARGE);
    await (await cluster.add(0, { front })).start();
    let inSync = false;
    const settled = cluster.settled().finally(() => (inSync = true));
    await Promise.all([settled, until(() => space.write(Thing, { id: 2 }).then(() => inSync), 'it', 60_000)]);
    expect(cluster.logs()).not.to.include('a backup is not following');
  },
});
