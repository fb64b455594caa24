// A call that spans partitions may have succeeded on some when it fails. Nothing that rests on that work may commit.
import { expect } from 'chai';
import { ReadModifiers, WriteModifiers } from 'tuplegrid';
import { freshType, onEveryBackend } from '../support/backends.js';
import { isWaiting, rejection, until } from '../support/waiting.js';
import { spread } from './fixtures.js';

const NO_LOCKS = { modifiers: ReadModifiers.READ_COMMITTED };
const DIRTY = { modifiers: ReadModifiers.DIRTY_READ };

onEveryBackend('a failed call in a transaction', (context) => {
  /** Gives whether the transaction went on, and checks that it could then commit with nothing changed. */
  async function survives(tx, T, error) {
    const goesOn = error.code !== 'TRANSACTION_ABORTED';
    if (goesOn) await tx.commit();
    else expect(error.message).to.include('could not be undone');
    expect(tx.status).to.equal(goesOn ? 'committed' : 'aborted');
    expect(await context.space.count(T, { n: 0 })).to.equal(3);
    return goesOn;
  }

  async function threeEntries() {
    const { space } = context;
    const scene = spread(space);
    const { T, a, b, c } = scene;
    await space.writeMultiple(
      T,
      [a, b, c].map((id) => ({ id, n: 0 })),
    );
    return { space, ...scene };
  }

  it('lets no waiting read of the same transaction commit what it saw', async () => {
    const { space, T, a } = await threeEntries();
    const tx = await space.begin();
    const stop = new AbortController();
    const read = tx.read(T, { id: a, n: 1 }, { timeout: Infinity, signal: stop.signal }).catch(() => null);
    expect(await isWaiting(space, read)).to.equal(true);
    const error = await tx.change(T, {}, { $inc: { n: 1 } }, { expect: 99 }).catch((thrown) => thrown);
    stop.abort();
    const seen = await read;
    expect(await survives(tx, T, error)).to.equal(seen === null);
  });

  /** Runs `part` in a guest while the owner's call is held up on one partition and done on the others. */
  async function meanwhile(call, part, options) {
    const scene = await threeEntries();
    const { space, T, a, b } = scene;
    const blocker = await space.begin();
    await blocker.readById(T, b);
    const tx = await space.begin(options);
    const token = await tx.export();
    const stop = new AbortController();
    const failing = call(tx, T, { timeout: Infinity, signal: stop.signal }).catch((thrown) => thrown);
    const split = space.partitions > 1;
    await until(async () =>
      split ? (await space.readById(T, a, DIRTY))?.n !== 0 : isWaiting(space, failing),
    );
    // On one partition nothing has been changed, and the guest's call waits behind the owner's.
    const guest = space.resume(token, (inner) => part(inner, scene));
    if (split) await guest;
    stop.abort();
    const [error, seen] = await Promise.all([failing, guest]);
    await blocker.abort();
    return { seen, split, survived: await survives(tx, T, error) };
  }

  const increment = (tx, T, options) => tx.change(T, {}, { $inc: { n: 1 } }, options);
  const clear = (tx, T, options) => tx.clear(T, {}, options);
  const tried = (call) =>
    call.then(
      () => 'updated',
      ({ code }) => code,
    );
  const update = (tx, { T, a }) => tried(tx.update(T, { id: a, n: 0 }));
  const updateBoth = (tx, { T, a, c }) => {
    const entries = [a, c].map((id) => ({ id, n: 0 }));
    return tried(tx.writeMultiple(T, entries, { modifiers: WriteModifiers.UPDATE_ONLY }));
  };

  for (const [what, call, part, truth] of [
    ['a read by id', increment, async (tx, { T, a }) => (await tx.readById(T, a)).n, 0],
    ['a read without locks', increment, async (tx, { T, a }) => (await tx.readById(T, a, NO_LOCKS)).n, 0],
    ['an empty answer', clear, async (tx, { T, a }) => (await tx.readById(T, a))?.n, 0],
    ['a refusal', clear, update, 'updated'],
    ['a refusal across partitions', clear, updateBoth, 'updated'],
    ['a count', clear, (tx, { T, a }) => tx.count(T, { id: a, n: 0 }), 1],
  ]) {
    it(`lets no guest commit what ${what} told it`, async () => {
      const { seen, split, survived } = await meanwhile(call, part);
      expect([seen === truth, survived]).to.deep.equal([!split, !split]);
    });
  }

  it('is simply undone when a guest has only read other entries', async () => {
    const { survived } = await meanwhile(increment, async (tx, { T, a }) => {
      await tx.readById(T, -1);
      await tx.readById(freshType(), a);
      await tx.count(freshType(), {});
    });
    expect(survived).to.equal(true);
  });

  /** A `writeMultiple` that is held up at the place `b`. With `replacing`, the transaction has written at `a` before. */
  async function heldUpWrite({ replacing }) {
    const { space } = context;
    const { a, b } = spread(space);
    const T = freshType({ id: 'id', routing: 'place', indexes: [{ on: 'n' }] });
    const blocker = await space.begin();
    await blocker.write(T, { id: 1, place: b, n: 9 });
    const tx = await space.begin();
    if (replacing) await tx.write(T, { id: 1, place: a, n: 1 });
    const token = await tx.export();
    const stop = new AbortController();
    const entries = [a, b].map((place) => ({ id: 1, place, n: -1 }));
    const failing = tx.writeMultiple(T, entries, { timeout: Infinity, signal: stop.signal });
    expect(await isWaiting(space, failing)).to.equal(true);
    return { space, T, a, blocker, tx, token, stop, failing };
  }

  it('lets no guest commit a count that missed a value which it had replaced', async () => {
    const { space, T, a, blocker, tx, token, stop, failing } = await heldUpWrite({ replacing: true });
    const counting = space.resume(token, (part) => part.count(T, { place: a, n: 1 }));
    await isWaiting(space, counting);
    stop.abort();
    const [error, count] = await Promise.all([failing.catch((thrown) => thrown), counting]);
    await blocker.abort();
    expect(count).to.equal(space.partitions > 1 ? 0 : 1);
    if (count === 0) await rejection(failing, 'TRANSACTION_ABORTED');
    else expect([error, tx.status]).to.deep.equal([stop.signal.reason, 'active']);
  });

  it('lets no guest commit an empty take', async () => {
    const takeAndReturn = async (tx, { T, a }) => {
      const taken = await tx.take(T, { id: a }, { timeout: context.space.partitions > 1 ? 0 : Infinity });
      return taken && tx.write(T, taken);
    };
    const { seen, split, survived } = await meanwhile(clear, takeAndReturn, { isolation: 'SERIALIZABLE' });
    expect([seen === null, survived]).to.deep.equal([split, !split]);
  });

  it("doesn't take a guest's removal of an entry for its own", async () => {
    const { split, survived } = await meanwhile(clear, async (tx, { T, a }) => {
      await tx.write(T, { id: a, n: 0 });
      if (context.space.partitions > 1) await tx.takeById(T, a);
    });
    expect(survived).to.equal(!split);
  });

  it('is simply undone, however much else is read before it and beside it', async () => {
    const { space, T, a, b, c } = await threeEntries();
    const Other = freshType();
    const tx = await space.begin();
    await tx.change(T, {}, { $set: { n: 0 } });
    await Promise.all(Array.from({ length: 50 }, () => [tx.readById(T, a), tx.count(T, {})]).flat());
    const entries = [a, b, c, -1].map((id) => ({ id, n: 1 }));
    const [error] = await Promise.all([
      rejection(tx.writeMultiple(T, entries, { modifiers: WriteModifiers.UPDATE_ONLY }), 'ENTRY_NOT_FOUND'),
      ...Array.from({ length: 7000 }, (_, id) => tx.readById(Other, id)),
    ]);
    expect(await survives(tx, T, error)).to.equal(true);
  });

  it('is simply undone when its own later steps have seen its earlier ones', async () => {
    const { space, T, a, b } = await threeEntries();
    await space.transactional(async () => {
      let steps = space.atomic();
      for (const id of [a, b]) steps = steps.change(T, { id }, { $inc: { n: 1 } }).readById(T, id);
      for (let n = 0; n < 20; n++) steps = steps.change(T, { n: 1 }, { $set: { step: n } });
      await rejection(steps.clear(T, { id: a }, { expect: 2 }).commit(), 'PRECONDITION_FAILED');
    });
    expect(await space.count(T, { n: 0 })).to.equal(3);
  });

  it('still knows of a search that many others have followed', async () => {
    const { space, T, a, blocker, tx, token, stop, failing } = await heldUpWrite({ replacing: false });
    const counting = space.resume(token, async (part) => {
      const count = await part.count(T, { place: a });
      for (let n = 0; n < 100; n++) await part.count(T, { place: a, n });
      return count;
    });
    if (space.partitions > 1) await counting;
    stop.abort();
    const [, count] = await Promise.all([failing.catch(() => {}), counting]);
    await blocker.abort();
    expect([count, tx.status]).to.deep.equal(space.partitions > 1 ? [1, 'aborted'] : [0, 'active']);
  });

  it("doesn't let later calls see what an ordered take gives back while it waits for a lock", async () => {
    const { space, T, a, b } = await threeEntries();
    const blocker = await space.begin();
    await blocker.change(T, { id: a }, { $set: { n: 0 } });
    const tx = await space.begin({ isolation: 'SERIALIZABLE' });
    const calls = Promise.all([
      tx.takeMultiple(T, {}, { orderBy: { id: 'asc' }, limit: 1, timeout: Infinity }),
      tx.readById(T, b),
    ]);
    for (let step = 0; step < 3; step++) expect(await isWaiting(space, calls)).to.equal(true);
    await blocker.commit();
    expect(await calls).to.deep.equal([[{ id: a, n: 0 }], { id: b, n: 0 }]);
    await tx.commit();
  });
});
