import { expect } from 'chai';
import { ReadModifiers, gt } from 'tuplegrid';
import { freshType, onEveryBackend } from '../support/backends.js';
import { isWaiting, rejection, until } from '../support/waiting.js';

const HOUR = 3_600_000;
const idsOf = (entries) => entries.map(({ id }) => id);

function leasesSuite(context) {
  let space, Ticket;
  beforeEach(() => ([space, Ticket] = [context.space, freshType({ id: 'id', indexes: [{ on: 'n' }] })]));
  const present = (id) => space.count(Ticket, { id });
  const expiry = (id) => until(async () => (await present(id)) === 0);

  /** Returns once a lease this long, begun now, has run out. */
  async function outlast(lease) {
    await space.write(Ticket, { id: 'clock' }, { lease });
    await expiry('clock');
  }

  it('end an entry for every call', async () => {
    await space.writeMultiple(
      Ticket,
      [
        { id: 1, n: 1 },
        { id: 2, n: 1 },
      ],
      { lease: 10 },
    );
    await space.write(Ticket, { id: 3, n: 1 }, { lease: HOUR });
    await outlast(20);
    expect(idsOf(await space.readMultiple(Ticket, { n: 1 }))).to.deep.equal([3]);
    expect(await space.takeById(Ticket, 1)).to.equal(null);
    await rejection(space.renew(Ticket, 2, HOUR), 'ENTRY_NOT_FOUND');
  });

  it('are kept by an overwrite or a change, and moved by a new lease or renew', async () => {
    await space.transaction(async (tx) => {
      await tx.writeMultiple(
        Ticket,
        [1, 2, 3, 4, 5, 6].map((id) => ({ id })),
        { lease: 30 },
      );
      await tx.write(Ticket, { id: 1, n: 1 });
      await tx.change(Ticket, { id: 2 }, { $set: { n: 1 } });
      await tx.write(Ticket, { id: 3 }, { lease: HOUR });
      await tx.renew(Ticket, 4, Infinity);
      await tx.write(Ticket, await tx.takeById(Ticket, 5));
      await tx.renew(Ticket, 6, 100 * 24 * HOUR);
    });
    await outlast(40);
    expect(idsOf(await space.readMultiple(Ticket, {}))).to.have.members([3, 4, 5, 6]);
    await space.renew(Ticket, 4, 1);
    await expiry(4);
  });

  /** Entry 1, locked by a transaction, with a lease that has run out. */
  async function overdue() {
    for (let lease = 20; ; lease *= 4) {
      const tx = await space.begin();
      await space.write(Ticket, { id: 1 }, { lease });
      if (await tx.readById(Ticket, 1)) return outlast(lease + 10).then(() => tx);
      await tx.abort();
    }
  }

  it('last until the transaction that locks them ends, even if it renewed and aborted', async () => {
    const tx = await overdue();
    expect(await tx.readById(Ticket, 1)).to.deep.equal({ id: 1 });
    await tx.renew(Ticket, 1, HOUR);
    const waiting = space.takeById(Ticket, 1);
    expect(await isWaiting(space, waiting)).to.equal(true);
    await tx.abort();
    expect(await waiting).to.equal(null);
  });

  it('can be renewed under a lock, by its holder only', async () => {
    const tx = await overdue();
    await rejection(space.renew(Ticket, 1, HOUR, { timeout: 0 }), 'LOCK_TIMEOUT');
    await tx.renew(Ticket, 1, HOUR);
    await tx.commit();
    expect(await present(1)).to.equal(1);
  });

  it('must be positive numbers', async () => {
    await space.write(Ticket, { id: 1 });
    for (const lease of [0, -1, NaN, '5', null]) {
      expect(
        (await rejection(space.write(Ticket, { id: 2 }, { lease }), 'INVALID_ARGUMENT')).message,
      ).to.include('lease');
      await rejection(space.renew(Ticket, 1, lease), 'INVALID_ARGUMENT');
    }
    expect(idsOf(await space.readMultiple(Ticket, {}))).to.deep.equal([1]);
  });
}

function fifoSuite(context) {
  it('keeps the order through an abort and an update, with any index', async () => {
    const { space } = context;
    const Job = freshType({
      id: 'id',
      routing: 'queue',
      fifo: true,
      indexes: [{ on: 'rank', ordered: true }],
    });
    await space.writeMultiple(
      Job,
      [1, 2, 3, 4, 5].map((id) => ({ id, queue: 'q', rank: 10 - id })),
    );
    const tx = await space.begin();
    expect(idsOf([await tx.take(Job, {}), await tx.take(Job, {}), await space.read(Job, {})])).to.deep.equal([
      1, 2, 3,
    ]);
    await tx.abort();
    await space.update(Job, { id: 2, queue: 'q', rank: 1 });
    expect(idsOf(await space.readMultiple(Job, { rank: gt(0) }))).to.deep.equal([1, 2, 3, 4, 5]);
    await space.transaction(async (tx) => tx.write(Job, await tx.take(Job, { rank: gt(0) })));
    expect(idsOf(await space.takeMultiple(Job, {}))).to.deep.equal([2, 3, 4, 5, 1]);
  });
}

function fifoGroupsSuite(context) {
  let space, Job;
  beforeEach(async () => {
    [space, Job] = [context.space, freshType({ id: 'id', routing: 'group', fifoGroup: 'group' })];
    await space.writeMultiple(
      Job,
      ['a1', 'a2', 'a3', 'b1'].map((id) => ({ id, group: id[0] })),
    );
  });

  it('passes over a whole group while its oldest entry is in hand', async () => {
    const tx = await space.begin();
    expect(await tx.take(Job, { group: 'a' })).to.include({ id: 'a1' });
    expect(idsOf(await space.takeMultiple(Job, {}))).to.deep.equal(['b1']);
    expect(await space.take(Job, {})).to.equal(null);
    expect(await space.count(Job, {})).to.equal(3);
    expect(await tx.take(Job, {})).to.include({ id: 'a2' });
  });

  for (const [ending, next] of Object.entries({ commit: 'a2', abort: 'a1' })) {
    it(`gives a waiting taker ${next} after the holder's ${ending}`, async () => {
      await space.takeById(Job, 'b1', { routing: 'b' });
      const tx = await space.begin();
      await tx.take(Job, {});
      const waiting = space.take(Job, {}, { timeout: 20_000 });
      expect(await isWaiting(space, waiting)).to.equal(true);
      await tx[ending]();
      expect(await waiting).to.include({ id: next });
    });
  }

  it('is closed by a read lock on its oldest entry', async () => {
    const tx = await space.begin();
    await tx.readById(Job, 'a1', { routing: 'a', modifiers: ReadModifiers.REPEATABLE_READ });
    const waiting = space.takeMultiple(Job, { group: 'a' }, { timeout: 20_000 });
    expect(await isWaiting(space, waiting)).to.equal(true);
    await tx.commit();
    expect(idsOf(await waiting)).to.deep.equal(['a1', 'a2', 'a3']);
  });

  it('gives only the oldest of each group to an ordered take', async () => {
    expect(idsOf(await space.takeMultiple(Job, {}, { orderBy: { id: 'desc' } }))).to.deep.equal(['b1', 'a1']);
  });

  it('must be the routing field', () => {
    expect(() => freshType({ id: 'id', fifoGroup: 'group' })).to.throw(/routing/);
  });
}

onEveryBackend('queues', (context) => {
  describe('entry leases', () => leasesSuite(context));
  describe('fifo', () => fifoSuite(context));
  describe('fifoGroup', () => fifoGroupsSuite(context));
});
