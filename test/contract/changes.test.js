import { expect } from 'chai';
import { gte } from 'tuplegrid';
import { freshType, idsOn, onEveryBackend } from '../support/backends.js';
import { isWaiting, rejection } from '../support/waiting.js';

const START = { id: 1, n: 1, big: 1n, text: 'a', list: [1, { k: 1 }, 1], at: { city: 'Brno', zip: 1 } };

const EFFECTS = [
  [{ $set: { text: null, 'at.zip': 2 } }, { text: null, at: { city: 'Brno', zip: 2 } }],
  [{ $set: { 'x.y.z': 1 } }, { x: { y: { z: 1 } } }],
  [{ $unset: ['at.zip', 'missing', 'text.below'] }, { at: { city: 'Brno' } }],
  [{ $unset: { 'at.zip': true, 'at.city': true } }, { at: {} }],
  [{ $inc: { n: -1.5, big: 2n ** 70n, fresh: 3 } }, { n: -0.5, big: 2n ** 70n + 1n, fresh: 3 }],
  [{ $push: { list: [2], fresh: 'x' } }, { list: [1, { k: 1 }, 1, [2]], fresh: ['x'] }],
  [{ $pull: { list: 1, missing: 1 } }, { list: [{ k: 1 }] }],
  [
    { $pull: { list: { k: 1 } }, $inc: { n: 1 } },
    { list: [1, 1], n: 2 },
  ],
];

const REFUSALS = [
  [{}, 'INVALID_QUERY', /nothing to change/],
  [{ n: 2 }, 'INVALID_QUERY', /"n" is not an operator/],
  [{ $set: 2 }, 'INVALID_QUERY', /\$set needs an object/],
  [{ $set: { n: undefined } }, 'INVALID_QUERY', /n is undefined/],
  [{ $set: { id: 2 } }, 'INVALID_QUERY', /id identifies/],
  [{ $unset: { n: false } }, 'INVALID_QUERY', /must be true/],
  [{ $set: { at: {} }, $inc: { 'at.zip': 1 } }, 'INVALID_QUERY', /at is changed twice/],
  [{ $set: { '__proto__.x': 1 } }, 'INVALID_QUERY', /__proto__/],
  [{ $inc: { n: '1' } }, 'INVALID_QUERY', /n needs a finite number/],
  [{ $inc: { n: NaN } }, 'INVALID_QUERY', /n needs a finite number/],
  [{ $set: { text: new Map() } }, 'INVALID_ENTRY', /text/],
  [{ $set: { 'text.x': 1 } }, 'INVALID_ENTRY', /text is "a", not an object/],
  [{ $inc: { text: 1 } }, 'INVALID_ENTRY', /text.*not a number/],
  [{ $inc: { big: 1 } }, 'INVALID_ENTRY', /big.*not a number/],
  [{ $push: { n: 1 } }, 'INVALID_ENTRY', /not an array/],
  [{ $pull: { text: 'a' } }, 'INVALID_ENTRY', /not an array/],
  [{ $set: { n: 'x' } }, 'INVALID_ENTRY', /\bn\b.*number/],
  [{ $unset: ['n'] }, 'INVALID_ENTRY', /\bn\b.*number/],
];

function changeSuite(context) {
  it('applies each operator, and an abort leaves no trace of it', async () => {
    const { space } = context;
    const Doc = freshType();
    for (const [changes, effect] of EFFECTS) {
      await space.write(Doc, START);
      const tx = await space.begin();
      await tx.change(Doc, {}, changes);
      expect(await tx.readById(Doc, 1)).to.deep.equal({ ...START, ...effect });
      await tx.abort();
      expect(await space.readById(Doc, 1)).to.deep.equal(START);
      expect(await space.change(Doc, { id: 1 }, changes)).to.equal(1);
      expect(await space.readById(Doc, 1)).to.deep.equal({ ...START, ...effect });
    }
  });

  it('refuses a bad change with the path and the reason', async () => {
    const { space } = context;
    const Doc = freshType({ id: 'id', fields: { n: 'number' } });
    await space.write(Doc, START);
    for (const [changes, code, message] of REFUSALS) {
      expect((await rejection(space.change(Doc, {}, changes), code)).message).to.match(message);
      await space.transaction((tx) => rejection(tx.change(Doc, {}, changes), code));
    }
    expect(await space.readById(Doc, 1)).to.deep.equal(START);
  });

  it('raises the version, and leaves it and the routing value alone', async () => {
    const { space } = context;
    const Doc = freshType({ id: 'id', routing: 'shop', version: 'v' });
    await space.write(Doc, { id: 1, shop: 'a' });
    await rejection(space.change(Doc, {}, { $inc: { v: 1 } }), 'INVALID_QUERY');
    await rejection(space.change(Doc, {}, { $set: { shop: 'b' } }), 'INVALID_QUERY');
    await space.change(Doc, {}, { $inc: { n: 1 } });
    expect(await space.read(Doc, {})).to.deep.equal({ id: 1, shop: 'a', v: 2, n: 1 });
  });

  it('changes every match or none', async () => {
    const { space } = context;
    const Doc = freshType();
    await space.writeMultiple(
      Doc,
      Array.from({ length: 12 }, (_, id) => ({ id, n: id === 11 ? Number.MAX_VALUE : 0 })),
    );
    await space.transaction(async (tx) => {
      for (const caller of [space, tx]) {
        await rejection(caller.change(Doc, {}, { $inc: { n: Number.MAX_VALUE } }), 'INVALID_ENTRY');
        await rejection(caller.change(Doc, {}, { $set: { n: 1 } }, { expect: 11 }), 'PRECONDITION_FAILED');
      }
    });
    expect(await space.change(Doc, { n: 0 }, { $inc: { n: 1 } }, { expect: 11 })).to.equal(11);
  });
}

function atomicSuite(context) {
  for (const [where, step] of Object.entries({ 'on one partition': 0, 'across partitions': 1 })) {
    describe(where, () => {
      let space, Account, a, b;
      const balances = async () => (await space.readByIds(Account, [a, b])).map((entry) => entry?.balance);
      const transfer = (from, to, amount) =>
        space
          .atomic()
          .change(Account, { id: to }, { $inc: { balance: amount } }, { expect: 1 })
          .change(Account, { id: from, balance: gte(amount) }, { $inc: { balance: -amount } }, { expect: 1 });

      beforeEach(async () => {
        [space, Account] = [context.space, freshType()];
        [a] = idsOn(space, step);
        [b] = idsOn(space, 0, 1, 100);
        await space.writeMultiple(Account, [
          { id: a, balance: 100 },
          { id: b, balance: 0 },
        ]);
      });

      it('gives the result of each step, which sees those before it', async () => {
        const Note = freshType({ id: 'id', version: 'v' });
        const results = await space
          .atomic()
          .write(Note, { id: a })
          .update(Note, { id: a, v: 1, text: 'x' })
          .writeMultiple(Note, [{ id: b }])
          .writeMultiple(Note, [])
          .read(Note, { id: a })
          .take(Account, { id: b })
          .readById(Account, b)
          .takeById(Note, b, { expect: 1 })
          .clear(Account, { id: a })
          .commit();
        const [noteA, noteB] = [
          { id: a, v: 2, text: 'x' },
          { id: b, v: 1 },
        ];
        expect(results).to.deep.equal([
          { id: a, v: 1 },
          noteA,
          [noteB],
          [],
          noteA,
          { id: b, balance: 0 },
          null,
          noteB,
          1,
        ]);
        expect(await balances()).to.deep.equal([undefined, undefined]);
      });

      it('does nothing if any step fails', async () => {
        await rejection(transfer(a, b, 101).commit(), 'PRECONDITION_FAILED');
        await rejection(
          transfer(a, b, 1).take(Account, { id: b, balance: 0 }, { expect: 1 }).commit(),
          'PRECONDITION_FAILED',
        );
        await rejection(
          transfer(a, b, 1).readById(Account, a, { expect: 0 }).commit(),
          'PRECONDITION_FAILED',
        );
        await rejection(
          transfer(a, b, 1)
            .change(Account, { id: a }, { $push: { balance: 1 } })
            .commit(),
          'INVALID_ENTRY',
        );
        await rejection(transfer(a, b, 1).clear(Account, { id: undefined }).commit(), 'INVALID_QUERY');
        expect(await balances()).to.deep.equal([100, 0]);
        expect(await space.transactions()).to.deep.equal([]);
      });

      it('waits for a lock, and can time out or be cancelled', async () => {
        const tx = await space.begin();
        await tx.readById(Account, a);
        await rejection(transfer(a, b, 1).commit({ timeout: 0 }), 'LOCK_TIMEOUT');
        const stop = new AbortController();
        const cancelled = transfer(a, b, 2).commit({ signal: stop.signal });
        expect(await isWaiting(space, cancelled)).to.equal(true);
        stop.abort('no');
        expect(await cancelled.catch((reason) => reason)).to.equal('no');
        const waiting = transfer(a, b, 30).commit();
        expect(await isWaiting(space, waiting)).to.equal(true);
        await tx.commit();
        expect(await waiting).to.deep.equal([1, 1]);
        expect(await balances()).to.deep.equal([70, 30]);
      });

      it('never reports a deadlock between transfers in both directions', async () => {
        await transfer(a, b, 50).commit();
        await Promise.all(
          Array.from({ length: 20 }, (_, at) =>
            (at % 2 ? transfer(a, b, 2) : transfer(b, a, 1)).commit({ timeout: 20_000 }),
          ),
        );
        expect(await balances()).to.deep.equal([40, 60]);
      });

      it('is part of a surrounding transactional scope', async () => {
        await space.transactional(async () => {
          await rejection(transfer(a, b, 101).commit(), 'PRECONDITION_FAILED');
          await transfer(a, b, 1).commit();
        });
        const vetoed = space.transactional(async (tx) => {
          await transfer(a, b, 10).commit();
          tx.setRollbackOnly();
        });
        await rejection(vetoed, 'ROLLBACK_ONLY');
        expect(await balances()).to.deep.equal([99, 1]);
      });

      it('can be committed only once', async () => {
        const steps = transfer(a, b, 1);
        await steps.commit();
        await rejection(steps.commit(), 'TRANSACTION_ENDED');
        expect(await space.atomic().commit()).to.deep.equal([]);
        expect(await balances()).to.deep.equal([99, 1]);
      });

      it('takes steps that go to every partition', async () => {
        const steps = space.atomic().change(Account, {}, { $inc: { balance: 1 } }, { expect: 2 });
        expect(await steps.take(Account, { balance: 1 }).commit()).to.deep.equal([2, { id: b, balance: 1 }]);
        expect(await balances()).to.deep.equal([101, undefined]);
      });
    });
  }

  it('is one request on one partition, so a call issued after it sees all of it', async () => {
    const { space } = context;
    const Thing = freshType();
    const ids = idsOn(space, 1, 3);
    const steps = ids.reduce((steps, id) => steps.write(Thing, { id }), space.atomic());
    const [written, count] = await Promise.all([steps.commit(), space.count(Thing, {})]);
    expect([written.length, count]).to.deep.equal([3, 3]);
  });
}

onEveryBackend('changing entries', (context) => {
  describe('change', () => changeSuite(context));
  describe('atomic', () => atomicSuite(context));
});
