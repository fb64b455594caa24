import { expect } from 'chai';
import { ReadModifiers, defineType } from 'tuplegrid';
import { idsOn } from '../../support/backends.js';
import { tuplegrid } from '../../support/commands.js';
import { startFrameProxy } from '../../support/frame-proxy.js';
import { freePorts, startDaemon } from '../../support/processes.js';
import { PATIENCE_MS } from '../../support/replicated.js';
import { isWaiting, until } from '../../support/waiting.js';
import { Thing, idsIn, keepCalling, onSharedEtcd, patient, withAndWithoutData } from './scenes.js';

const Job = defineType('Job', { id: 'id' });
const Account = defineType('Account', { id: 'id' });

async function openAccounts(space) {
  const ids = [0, 1].map((partition) => idsOn(space, partition)[0]);
  await space.writeMultiple(
    Account,
    ids.map((id) => ({ id, balance: 0 })),
  );
  const lock = { modifiers: ReadModifiers.EXCLUSIVE_READ_LOCK, timeout: PATIENCE_MS };
  return {
    async transfer(tx) {
      await tx.change(Account, { id: ids[0] }, { $inc: { balance: -1 } }, { expect: 1 });
      await tx.change(Account, { id: ids[1] }, { $inc: { balance: 1 } }, { expect: 1 });
    },
    balances: () =>
      space.transaction(async (tx) => (await tx.readByIds(Account, ids, lock)).map(({ balance }) => balance)),
  };
}

const statusOf = async (cluster) =>
  JSON.parse((await tuplegrid(['status', '--json', `--url=${cluster.urls()}`])).stdout);

onSharedEtcd('across a failover', {
  ...withAndWithoutData('a two-phase commit ends as its home had decided', async ({ own, start }) => {
    const cluster = await start({ partitions: 2, front: startFrameProxy });
    const space = own(await patient(cluster));
    const accounts = await openAccounts(space);
    // Home has decided once it replies. Then both primaries die, and only their backups know.
    for (const [phase, outcome] of [
      ['reply', 'committed'],
      ['request', 'aborted'],
    ]) {
      const primaries = (await cluster.allSettled()).map(({ primary }) => primary);
      const transfer = await space.begin();
      await accounts.transfer(transfer);
      const held = primaries[0].gateway.hold('commit', phase, ([xid]) => xid === transfer.id);
      const committing = transfer.commit({ timeout: PATIENCE_MS }).catch(() => {});
      await held.reached;
      await Promise.all(primaries.map((node) => node.stop('SIGKILL')));
      await committing;
      expect(transfer.status).to.equal(outcome);
      expect(await accounts.balances()).to.deep.equal([-1, 1]);
      await Promise.all(primaries.map((node) => node.start()));
    }
    await until(async () => (await space.transactions()).length === 0);
  }),

  ...withAndWithoutData(
    'waiting calls, subscriptions, workers and transactions carry on',
    async ({ own, start }) => {
      const cluster = await start();
      const space = own(await patient(cluster));
      const events = [];
      await space.notify(Thing, { id: 'seen' }, ({ kind }) => events.push(kind), { on: ['write'] });
      await space.transaction((tx) => tx.write(Thing, { id: 'once' }), { id: 'chosen' });
      const reading = space.read(Thing, { id: 'seen' }, { timeout: Infinity });
      const taking = space.take(Thing, { id: 'taken' }, { timeout: Infinity });
      expect(await isWaiting(space, Promise.race([reading, taking]))).to.equal(true);

      // The worker and the transaction each have a change under way when the primary dies.
      let [inHand, release] = [0];
      const killed = new Promise((resolve) => (release = resolve));
      const work = async (tx, id) => (
        await tx.write(Thing, { id: `${id} ${inHand < 2 ? 'lost' : 'done'}` }),
        inHand++,
        killed
      );
      await space.write(Job, { id: 1 });
      space.worker(Job, {}, (_, tx) => work(tx, 'job'));
      const transaction = space.transaction((tx) => work(tx, 'transaction'));
      await until(() => inHand === 2);
      await (await cluster.settled()).primary.stop('SIGKILL');
      release();

      await transaction;
      await until(() => events.includes('gap'), 'a gap', PATIENCE_MS);
      await space.writeMultiple(Thing, [{ id: 'seen' }, { id: 'taken' }]);
      expect([await reading, await taking]).to.deep.equal([{ id: 'seen' }, { id: 'taken' }]);
      await until(async () => events.includes('write') && (await space.count(Job, {})) === 0);
      expect(await idsIn(space)).to.have.members(['once', 'seen', 'job done', 'transaction done']);
      expect(await space.outcome('chosen')).to.equal('committed');
    },
  ),

  ...withAndWithoutData(
    'by SIGTERM, one node after another, no transaction fails',
    async ({ own, start }) => {
      const cluster = await start({ partitions: 2 });
      const space = own(await patient(cluster));
      const accounts = await openAccounts(space);
      const loads = [0, 1].map(() => own(keepCalling(() => space.transaction(accounts.transfer))));
      const [first, second] = await cluster.allSettled();
      // Each is stopped as soon as the last is ready, though that may not be in sync yet.
      for (const node of [first.backup, first.primary, second.primary, second.backup]) {
        expect(await node.stop('SIGTERM'), node.log()).to.deep.equal({ code: 0, signal: null });
        await node.start();
      }
      const [one, other] = await Promise.all(loads.map((load) => load.finish()));
      expect(await accounts.balances()).to.deep.equal([-(one + other), one + other]);
    },
  ),

  async 'managers stay known, and a dead one is passed over'({ own, start }) {
    const cluster = await start({ partitions: 2 });
    const managers = [];
    for (const port of await freePorts(2)) {
      const proxy = own(await startFrameProxy(`ws://127.0.0.1:${port}`));
      const flags = [`--url=${cluster.urls()}`, `--port=${port}`, `--advertise=${proxy.url}`];
      managers.push({ proxy, daemon: own(await startDaemon(['manager', ...flags])) });
    }
    const space = own(await patient(cluster, { manager: 'discover' }));
    const accounts = await openAccounts(space);
    const load = own(keepCalling(() => space.transaction(accounts.transfer)));
    function used({ proxy }) {
      const before = proxy.seen.length;
      return until(
        () => proxy.seen.slice(before).some(({ name }) => name === 'coordinate'),
        'a manager',
        PATIENCE_MS,
      );
    }
    await Promise.all(managers.map(used));

    const before = await cluster.allSettled();
    await Promise.all(
      [managers[0].daemon, ...before.map(({ primary }) => primary)].map((each) => each.stop('SIGKILL')),
    );
    await cluster.allSettled();
    await used(managers[1]);
    const calls = await load.finish();
    expect(await accounts.balances()).to.deep.equal([-calls, calls]);

    await Promise.all(before.map(({ primary }) => primary.start()));
    await cluster.allSettled();
    expect(await statusOf(cluster)).to.deep.equal({
      partitions: before.map(({ primary, backup }, index) => ({
        index,
        primary: backup.url,
        backups: [primary.url],
        entries: 1,
      })),
      managers: [managers[1].proxy.url],
    });
  },
});
