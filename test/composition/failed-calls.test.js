// A call that spans partitions may have succeeded on some when it fails. Nothing that rests on that work may commit.
import { expect } from 'chai';
import { ReadModifiers } from 'tuplegrid';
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
  async function meanwhile(call, part) {
    const scene = await threeEntries();
    const { space, T, a, b } = scene;
    const blocker = await space.begin();
    await blocker.readById(T, b);
    const tx = await space.begin();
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
  const update = (tx, { T, a }) =>
    tx.update(T, { id: a, n: 0 }).then(
      () => 'updated',
      ({ code }) => code,
    );

  for (const [what, call, part, truth] of [
    ['a read by id', increment, async (tx, { T, a }) => (await tx.readById(T, a)).n, 0],
    ['a read without locks', increment, async (tx, { T, a }) => (await tx.readById(T, a, NO_LOCKS)).n, 0],
    ['an empty answer', clear, async (tx, { T, a }) => (await tx.readById(T, a))?.n, 0],
    ['a refusal', clear, update, 'updated'],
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

  it('lets no guest commit a count that missed a value which it had replaced', async () => {
    const { space } = context;
    const { a, b } = spread(space);
    const T = freshType({ id: 'id', routing: 'place', indexes: [{ on: 'n' }] });
    const blocker = await space.begin();
    await blocker.write(T, { id: 1, place: b, n: 9 });
    const tx = await space.begin();
    await tx.write(T, { id: 1, place: a, n: 1 });
    const token = await tx.export();
    const stop = new AbortController();
    const entries = [a, b].map((place) => ({ id: 1, place, n: 2 }));
    const failing = tx.writeMultiple(T, entries, { timeout: Infinity, signal: stop.signal });
    expect(await isWaiting(space, failing)).to.equal(true);
    const counting = space.resume(token, (part) => part.count(T, { place: a, n: 1 }));
    await isWaiting(space, counting);
    stop.abort();
    const [error, count] = await Promise.all([failing.catch((thrown) => thrown), counting]);
    await blocker.abort();
    expect(count).to.equal(space.partitions > 1 ? 0 : 1);
    if (count === 0) await rejection(failing, 'TRANSACTION_ABORTED');
    else expect([error, tx.status]).to.deep.equal([stop.signal.reason, 'active']);
  });

  it('is simply undone, however much was read before it', async () => {
    const { space, T, a } = await threeEntries();
    const tx = await space.begin();
    await tx.change(T, {}, { $set: { n: 0 } });
    for (let read = 0; read < 2500; read += 500)
      await Promise.all(Array.from({ length: 500 }, () => tx.readById(T, a)));
    const error = await rejection(tx.clear(T, {}, { expect: 99 }), 'PRECONDITION_FAILED');
    expect(await survives(tx, T, error)).to.equal(true);
  });

  it('still knows of a read that thousands of others have followed', async () => {
    const { split, survived } = await meanwhile(increment, async (tx, { T, a }) => {
      const Other = freshType();
      await tx.readById(T, a);
      await Promise.all(Array.from({ length: 2500 }, () => tx.readById(Other, a)));
    });
    expect(survived).to.equal(!split);
  });
});
