import { randomUUID } from 'node:crypto';
import { expect } from 'chai';
import { ReadModifiers } from 'tuplegrid';
import { onEveryBackend } from '../support/backends.js';
import { rejection, until } from '../support/waiting.js';
import { fail, idsIn, spread } from './fixtures.js';

onEveryBackend("a transaction's identity", (context) => {
  let space, T, a, b, c, id;
  beforeEach(() => {
    ({ space } = context);
    ({ T, a, b, c } = spread(space));
    id = randomUUID();
  });

  it('refuses a chosen id that is active or committed, and frees one that aborted', async () => {
    expect(await space.outcome(id)).to.equal('unknown');
    const first = await space.begin({ id });
    expect([first.id, await space.outcome(id)]).to.deep.equal([id, 'active']);
    expect((await rejection(space.begin({ id }), 'TRANSACTION_EXISTS')).status).to.equal('active');
    await first.abort();
    expect(await space.outcome(id)).to.equal('aborted');
    await space.transaction((tx) => tx.writeMultiple(T, [{ id: a }, { id: b }]), { id });
    const again = space.transaction(() => fail('it ran twice'), { id });
    expect((await rejection(again, 'TRANSACTION_EXISTS')).status).to.equal('committed');
    expect(await space.outcome(id)).to.equal('committed');
  });

  it('applies one of many attempts with one id', async () => {
    await space.write(T, { id: a, n: 0 });
    const pay = () => space.transaction((tx) => tx.change(T, { id: a }, { $inc: { n: 1 } }), { id });
    const results = await Promise.allSettled(Array.from({ length: 10 }, pay));
    expect(results.filter(({ reason }) => reason?.code === 'TRANSACTION_EXISTS')).to.have.length(9);
    expect((await space.readById(T, a)).n).to.equal(1);
  });

  it('keeps chosen ids and names through the retries after a deadlock', async () => {
    await space.write(T, { id: a, n: 0 });
    const raise = async (tx) => tx.write(T, { id: a, n: (await tx.readById(T, a)).n + 1 });
    await Promise.all([1, 2, 3, 4].map((n) => space.transaction(raise, { id: id + n, name: `raise ${n}` })));
    expect((await space.readById(T, a)).n).to.equal(4);
  });

  it('finds it by name, with its data, until it ends', async () => {
    const tx = await space.begin({ name: 'checkout' });
    space.findTransaction('checkout').data.total = 3;
    expect(tx.data).to.deep.equal({ total: 3 });
    await rejection(space.begin({ name: 'checkout' }), 'TRANSACTION_EXISTS');
    const aborting = tx.abort();
    expect(space.findTransaction('checkout')).to.equal(undefined);
    const next = await space.begin({ name: 'checkout' });
    await aborting;
    expect(space.findTransaction('checkout')).to.equal(next);
    expect(next.data).to.deep.equal({});
  });

  it('lists open transactions with their locks and waits', async () => {
    const [holder, waiter] = [await space.begin({ id }), await space.begin()];
    await holder.writeMultiple(T, [{ id: a }, { id: b }]);
    await waiter.write(T, { id: c });
    const read = waiter.readById(T, b);
    const list = await until(async () => {
      const ours = (await space.transactions()).filter((info) => [id, waiter.id].includes(info.id));
      return ours.some(({ waitsFor }) => waitsFor.length > 0) && ours;
    });
    expect(list[0]).to.deep.include({ id, status: 'active', locks: 2, waitsFor: [] });
    expect(list[0].partitions).to.include.members([space.partitionOf(a), space.partitionOf(b)]);
    expect(list[1]).to.deep.include({ id: waiter.id, locks: 1, waitsFor: [id] });
    expect(list[0].age).to.be.at.least(list[1].age);
    await holder.commit();
    await read;
    await waiter.commit();
    expect(await space.transactions()).to.deep.equal([]);
  });

  it('lists the entries that one has locked, or that none has', async () => {
    await space.writeMultiple(T, [{ id: a }, { id: b }, { id: c }]);
    const tx = await space.begin({ id });
    await Promise.all([tx.readById(T, a), tx.takeById(T, b), tx.write(T, { id: 'new' })]);
    const locked = async (options) => (await space.readMultiple(T, {}, options)).map((entry) => entry.id);
    expect(await locked({ lockedBy: id })).to.have.members([a, b]);
    expect(await locked({ lockedBy: id, modifiers: ReadModifiers.DIRTY_READ })).to.have.members([a, 'new']);
    expect(await locked({ lockedBy: null })).to.deep.equal([c]);
    expect(await locked({ lockedBy: 'nobody' })).to.deep.equal([]);
  });

  for (const end of ['commit', 'abort']) {
    it(`refuses every call after its ${end}, and changes nothing`, async () => {
      await space.write(T, { id: a });
      const tx = await space.begin();
      await tx.readById(T, a);
      await tx[end]();
      const calls = [
        ...['write', 'update'].map((name) => [name, T, { id: a, n: 1 }]),
        ...['read', 'take', 'readIfExists', 'takeIfExists', 'readMultiple', 'takeMultiple'].map((name) => [
          name,
          T,
          {},
        ]),
        ...['count', 'clear', 'explain', 'iterate'].map((name) => [name, T, {}]),
        ...['join', 'leave', 'block', 'serve', 'recoveryKey'].map((name) => [name, {}]),
        ['writeMultiple', T, [{ id: b }]],
        ['readById', T, a],
        ['takeById', T, a],
        ['readByIds', T, [a]],
        ['change', T, {}, { $set: { n: 1 } }],
        ['aggregate', T, {}, {}],
        ['renew', T, a, 1],
        ['renew', 1000],
        ['export'],
        ['commit'],
        ...(end === 'commit' ? [['abort'], ['setRollbackOnly']] : []),
      ];
      for (const [name, ...args] of calls) {
        const call = async () => (name === 'iterate' ? tx.iterate(...args).next() : tx[name](...args));
        expect((await rejection(call(), 'TRANSACTION_ENDED')).message, name).to.contain(tx.id);
      }
      expect(await space.readMultiple(T, {})).to.deep.equal([{ id: a }]);
    });
  }

  it('refuses a call or a veto once it is too late to count, exported or not', async () => {
    for (const exported of [false, true]) {
      const tx = await space.begin();
      await tx.write(T, { id: a });
      if (exported) await tx.export();
      const commit = tx.commit();
      expect(() => tx.setRollbackOnly()).to.throw('is committing');
      await rejection(tx.write(T, { id: b }), 'TRANSACTION_ENDED');
      await commit;
    }
    expect(await idsIn(space, T)).to.deep.equal([a]);
  });

  it('gives the result of a commit that the function began itself', async () => {
    const run = space.transaction(async (tx) => {
      await tx.writeMultiple(T, [{ id: a }, { id: b }]);
      void tx.commit();
      return 'done';
    });
    expect([await run, await idsIn(space, T)]).to.deep.equal(['done', [a, b]]);
  });
});
