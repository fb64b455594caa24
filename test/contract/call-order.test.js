// Calls that are made one after another, and not awaited, take effect in that order.
import { expect } from 'chai';
import { freshType, idsOn, onEveryBackend } from '../support/backends.js';
import { FOREVER, atRest, byId, expectWaiting, spread } from '../support/scenes.js';
import { rejection } from '../support/waiting.js';

onEveryBackend('unawaited calls', (context) => {
  let space, Order, a, b, c;
  beforeEach(async () => {
    [space, Order] = [context.space, freshType()];
    [a, b, c] = spread(space);
    await space.writeMultiple(Order, [
      { id: a, state: 'new' },
      { id: b, state: 'new' },
    ]);
  });

  async function lock(id) {
    const tx = await space.begin();
    await tx.readById(Order, id);
    return tx;
  }

  /** Each holds up a call that would leave the order `c` as 'packing', though `c` itself isn't locked. */
  const OBSTACLES = {
    'a template lock': async (on) => {
      const report = await space.begin({ isolation: 'SERIALIZABLE' });
      await report.count(Order, { state: 'packing' });
      return [report, on.write(Order, { id: c, state: 'packing' }, FOREVER)];
    },
    'another of its entries': async (on) => [
      await lock(a),
      on.writeMultiple(
        Order,
        [a, c].map((id) => ({ id, state: 'packing' })),
        FOREVER,
      ),
    ],
    'another match of its template': async (on) => [
      await lock(a),
      on.change(Order, {}, { $set: { state: 'packing' } }, FOREVER),
    ],
  };

  for (const [obstacle, start] of Object.entries(OBSTACLES)) {
    for (const where of ['on a space', 'in a transaction']) {
      it(`${where} don't overtake a change that waits for ${obstacle}`, async () => {
        const on = where === 'on a space' ? space : await space.begin();
        const [holder, first] = await start(on);
        await expectWaiting(space, first);
        const second = on.write(Order, { id: c, state: 'shipped' }, FOREVER);
        await expectWaiting(space, second);
        await holder.commit();
        await Promise.all([first, second]);
        await on.commit?.();
        expect(await space.readById(Order, c)).to.deep.equal({ id: c, state: 'shipped' });
      });
    }
  }

  it("don't overtake the later steps of an atomic call", async () => {
    const holder = await lock(a);
    const first = space
      .atomic()
      .write(Order, { id: a })
      .write(Order, { id: c, state: 'packing' })
      .commit(FOREVER);
    await expectWaiting(space, first);
    const second = space.write(Order, { id: c, state: 'shipped' }, FOREVER);
    await holder.commit();
    await Promise.all([first, second]);
    expect(await space.readById(Order, c)).to.deep.equal({ id: c, state: 'shipped' });
  });

  it('time out, or can be cancelled, while they are held back, and leave other entries and reads alone', async () => {
    const holder = await lock(a);
    const first = space.atomic().write(Order, { id: a }).write(Order, { id: c }).commit(FOREVER);
    await expectWaiting(space, first);
    await rejection(space.write(Order, { id: c, late: true }, { timeout: 20 }), 'LOCK_TIMEOUT');
    const controller = new AbortController();
    const cancelled = space.write(Order, { id: c, late: true }, { ...FOREVER, signal: controller.signal });
    controller.abort('enough');
    expect(await cancelled.catch((reason) => reason)).to.equal('enough');
    await space.write(Order, { id: b, state: 'other' }, { timeout: 0 });
    expect(await space.readById(Order, c, { timeout: 0 })).to.equal(null);
    await holder.commit();
    await first;
    expect(await space.readById(Order, c)).to.deep.equal({ id: c });
  });

  it('see all of an earlier call that spans partitions, and none of a later one', async () => {
    const [, three, taken, , none, absent] = await Promise.all([
      space.writeMultiple(Order, [
        { id: b, state: 'paid' },
        { id: c, state: 'paid' },
      ]),
      space.count(Order, {}),
      space.takeMultiple(Order, { state: 'paid' }),
      space.clear(Order, {}),
      space.count(Order, {}),
      space.takeIfExists(Order, {}),
      space.write(Order, { id: c }),
    ]);
    expect([three, byId(taken).map(({ id }) => id), none, absent]).to.deep.equal([3, [b, c], 0, null]);
    expect(await space.readMultiple(Order, {})).to.deep.equal([{ id: c }]);
  });

  it('let a write reach a take that was made before it, and is waiting', async () => {
    const [taken] = await Promise.all([
      space.take(Order, { state: 'paid' }, FOREVER),
      space.write(Order, { id: c, state: 'paid' }),
    ]);
    expect(taken.id).to.equal(c);
  });

  it('in a transaction read what its own waiting change will write', async () => {
    const holder = await lock(a);
    const tx = await space.begin({ isolation: 'READ_COMMITTED' });
    const calls = Promise.all([
      tx.write(Order, { id: a, state: 'paid' }, FOREVER),
      tx.count(Order, { state: 'paid' }, FOREVER),
    ]);
    await expectWaiting(space, calls);
    await holder.commit();
    expect((await calls)[1]).to.equal(1);
    await tx.abort();
    await atRest(space);
  });

  it('in a transaction take what its own waiting change will write, wherever the other matches are', async () => {
    const holder = await lock(a);
    const tx = await space.begin();
    const calls = Promise.all([
      tx.write(Order, { id: a, state: 'paid' }, FOREVER),
      tx.takeMultiple(Order, {}),
    ]);
    await expectWaiting(space, calls);
    await holder.commit();
    expect(byId((await calls)[1])).to.deep.equal([
      { id: a, state: 'paid' },
      { id: b, state: 'new' },
    ]);
    await tx.abort();
  });

  it("in a transaction don't show a later write to a read that waits for a lock", async () => {
    const [holder, tx] = [await space.begin(), await space.begin()];
    await holder.write(Order, { id: a });
    const [neighbour] = idsOn(space, 0, 1, 1000);
    const calls = Promise.all([tx.count(Order, {}, FOREVER), tx.write(Order, { id: neighbour }, FOREVER)]);
    await expectWaiting(space, calls);
    await holder.commit();
    expect((await calls)[0]).to.equal(2);
    await tx.abort();
  });

  for (const options of [{ limit: 2 }, { limit: 2, orderBy: { rank: 'asc' } }]) {
    it(`leave no free match behind a short takeMultiple with ${Object.keys(options).join(' and ')}`, async () => {
      const [first, second] = idsOn(space, 0, 2, 1000);
      await space.write(Order, { id: first, state: 'ranked', rank: 1 });
      await space.write(Order, { id: second, state: 'ranked', rank: 2 });
      const holder = await lock(first);
      const [taken] = await Promise.all([
        space.takeMultiple(Order, { state: 'ranked' }, options),
        holder.abort(),
      ]);
      expect(taken.map(({ id }) => id)).to.include(second);
    });
  }
});
