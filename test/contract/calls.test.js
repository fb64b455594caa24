import { expect } from 'chai';
import { WriteModifiers } from 'tuplegrid';
import { freshType, onEveryBackend } from '../support/backends.js';
import { FOREVER, atRest, byId, expectWaiting, spread } from '../support/scenes.js';
import { rejection } from '../support/waiting.js';

const WRITE_ONLY = { modifiers: WriteModifiers.WRITE_ONLY };

onEveryBackend('calls', (context) => {
  let space, Thing, ids, entries;
  const stored = async (on = space) => byId(await on.readMultiple(Thing, {}));
  beforeEach(async () => {
    ({ space } = context);
    Thing = freshType();
    ids = spread(space);
    entries = ids.map((id, n) => ({ id, n }));
    await space.writeMultiple(Thing, entries);
  });

  it('writes and updates as the modifiers say', async () => {
    const [id] = ids;
    expect(await space.write(Thing, { id, m: 1 })).to.deep.equal({ id, m: 1 });
    await rejection(space.write(Thing, { id }, WRITE_ONLY), 'ENTRY_EXISTS');
    await rejection(
      space.write(Thing, { id: 0 }, { modifiers: WriteModifiers.UPDATE_ONLY }),
      'ENTRY_NOT_FOUND',
    );
    await rejection(space.update(Thing, { id: 0 }), 'ENTRY_NOT_FOUND');
    expect(await space.readByIds(Thing, [id, 0])).to.deep.equal([{ id, m: 1 }, null]);
    await space.write(Thing, { id: 0 }, WRITE_ONLY);
    await space.update(Thing, { id: 0, m: 2 });
    expect(await space.readById(Thing, 0)).to.deep.equal({ id: 0, m: 2 });
  });

  it('writes a batch in order, an id that comes twice too', async () => {
    const batch = [...entries.toReversed(), { id: ids[0], n: 9 }];
    expect(await space.writeMultiple(Thing, batch)).to.deep.equal(batch);
    expect(await space.readById(Thing, ids[0])).to.deep.equal(batch[3]);
    await rejection(space.writeMultiple(Thing, [{ id: 0 }, { id: 0 }], WRITE_ONLY), 'ENTRY_EXISTS');
    expect(await space.writeMultiple(Thing, [])).to.deep.equal([]);
    expect(await space.count(Thing, {})).to.equal(3);
  });

  for (const [read, take] of [
    ['read', 'take'],
    ['readIfExists', 'takeIfExists'],
  ]) {
    it(`finds one entry or null with ${read} and ${take}`, async () => {
      for (const [at, template] of [{ id: ids[0] }, { n: 1 }, {}].entries()) {
        expect(await space[read](Thing, template)).to.deep.equal(entries[at]);
        expect(await space[take](Thing, template)).to.deep.equal(entries[at]);
        expect([await space[read](Thing, template), await space[take](Thing, template)]).to.deep.equal([
          null,
          null,
        ]);
      }
    });
  }

  it('reads and takes by id', async () => {
    expect(await space.takeById(Thing, ids[1])).to.deep.equal(entries[1]);
    expect(await space.takeById(Thing, ids[1])).to.equal(null);
    const found = await space.readByIds(Thing, [ids[2], ids[1], ids[0], ids[2]]);
    expect(found).to.deep.equal([entries[2], null, entries[0], entries[2]]);
    expect(await space.readByIds(Thing, [])).to.deep.equal([]);
  });

  it('reads, takes, counts and clears many, up to a limit', async () => {
    expect(await space.readMultiple(Thing, {}, { limit: 2 })).to.have.length(2);
    expect(await space.readMultiple(Thing, {}, { limit: 0 })).to.deep.equal([]);
    expect(await space.takeMultiple(Thing, {}, { limit: 0, ...FOREVER })).to.deep.equal([]);
    const taken = await space.takeMultiple(Thing, {}, { limit: 2 });
    expect(await space.count(Thing, {})).to.equal(1);
    expect(byId([...taken, ...(await space.takeMultiple(Thing, {}))])).to.deep.equal(entries);
    expect(await space.takeMultiple(Thing, {})).to.deep.equal([]);
    await space.writeMultiple(Thing, entries);
    expect([await space.clear(Thing, { n: 1 }), await space.clear(Thing, {})]).to.deep.equal([1, 2]);
    expect(await space.count(Thing, {})).to.equal(0);
  });

  it('changes entries in place', async () => {
    const changes = { $inc: { n: 10 }, $set: { 'at.city': 'Brno', gone: 1 }, $push: { tags: 'a' } };
    expect(await space.change(Thing, {}, changes, { expect: 3 })).to.equal(3);
    expect(await space.change(Thing, { n: 11 }, { $pull: { tags: 'a' }, $unset: { gone: true } })).to.equal(
      1,
    );
    expect(await space.change(Thing, { n: 0 }, changes)).to.equal(0);
    await rejection(space.change(Thing, {}, { $set: { id: 0 } }), 'INVALID_QUERY');
    expect((await stored()).slice(0, 2)).to.deep.equal([
      { id: ids[0], n: 10, at: { city: 'Brno' }, gone: 1, tags: ['a'] },
      { id: ids[1], n: 11, at: { city: 'Brno' }, tags: [] },
    ]);
  });

  describe('all or nothing', () => {
    const bump = { $inc: { n: 1 } };
    async function failEveryWay(on) {
      const fresh = [-1, -2, -3, -4].map((id) => ({ id }));
      await rejection(on.writeMultiple(Thing, [...fresh, entries[2]], WRITE_ONLY), 'ENTRY_EXISTS');
      await rejection(on.writeMultiple(Thing, [...fresh, { id: 0, bad: new Map() }]), 'INVALID_ENTRY');
      await rejection(on.change(Thing, {}, bump, { expect: 2 }), 'PRECONDITION_FAILED');
      await rejection(on.change(Thing, {}, { $inc: { text: 1 } }), 'INVALID_ENTRY');
      const holder = await space.begin();
      await holder.takeById(Thing, ids[1]);
      for (const timeout of [0, 10]) {
        await rejection(
          on.writeMultiple(Thing, [...fresh, ...ids.map((id) => ({ id }))], { timeout }),
          'LOCK_TIMEOUT',
        );
        await rejection(on.change(Thing, {}, bump, { timeout }), 'LOCK_TIMEOUT');
        await rejection(on.clear(Thing, {}, { timeout }), 'LOCK_TIMEOUT');
        await rejection(on.readByIds(Thing, ids, { timeout }), 'LOCK_TIMEOUT');
      }
      await holder.abort();
    }
    beforeEach(() => space.write(Thing, Object.assign(entries[2], { text: 'a' })));

    it('leaves nothing of a call that fails', async () => {
      await failEveryWay(space);
      expect(await stored()).to.deep.equal(entries);
      await atRest(space);
    });

    it('leaves a transaction usable, with its earlier work and no more locks', async () => {
      const tx = await space.begin();
      await tx.write(Thing, Object.assign(entries[0], { n: 5 }));
      await failEveryWay(tx);
      expect((await space.transactions()).map(({ locks }) => locks)).to.deep.equal([1]);
      expect(await stored(tx)).to.deep.equal(entries);
      await tx.write(Thing, Object.assign(entries[1], { n: 6 }));
      await tx.commit();
      expect(await stored()).to.deep.equal(entries);
    });
  });

  describe('that are not awaited', () => {
    const inOrder = (on, Type) =>
      Promise.all([
        on.write(Type, { id: 1, n: 1 }),
        on.change(Type, { id: 1 }, { $inc: { n: 1 } }),
        on.count(Type, { n: 2 }),
        on.takeById(Type, 1),
        on.read(Type, {}),
      ]);
    const RESULTS = [{ id: 1, n: 1 }, 1, 1, { id: 1, n: 2 }, null];

    it("arrive in the order issued, on a type's first use and in a transaction too", async () => {
      expect(await inOrder(space, freshType())).to.deep.equal(RESULTS);
      expect(await space.transaction((tx) => inOrder(tx, freshType()))).to.deep.equal(RESULTS);
    });

    it('keep their order behind a lock, whichever entry is freed first', async () => {
      const Order = freshType({ id: 'id', routing: 'shop' });
      const order = (id, by) => ({ id, shop: 1, by });
      const holder = await space.begin();
      await holder.writeMultiple(Order, [order(1, 'holder'), order(2, 'holder')]);
      const calls = [
        space.write(Order, order(2, 'first')),
        space.writeMultiple(Order, [order(1, 'second'), order(2, 'second')]),
      ];
      await expectWaiting(space, Promise.race(calls));
      await holder.commit();
      await Promise.all(calls);
      expect(await space.readById(Order, 2, { routing: 1 })).to.deep.equal(order(2, 'second'));
    });
  });

  it('refuses a bad option by name, as a rejection, and changes nothing', async () => {
    const calls = [
      ['timeout', space.take(Thing, {}, { timeout: -1 })],
      ['timeout', space.take(Thing, {}, { timeout: NaN })],
      ['timeout', space.clear(Thing, {}, { timeout: '5' })],
      ['timout', space.clear(Thing, {}, { timout: 5 })],
      ['options', space.take(Thing, {}, 1000)],
      ['options', space.clear(Thing, {}, null)],
      ['signal', space.take(Thing, {}, { signal: new AbortController() })],
      ['limit', space.takeMultiple(Thing, {}, { limit: 1.5 })],
      ['expect', space.clear(Thing, {}, { expect: -1 })],
      ['lease', space.write(Thing, { id: 0 }, { lease: 0 })],
      ['modifiers', space.write(Thing, { id: 0 }, { modifiers: 'DIRTY_READ' })],
      ['modifiers', space.read(Thing, {}, { modifiers: 'WRITE_ONLY' })],
      ['EXCLUSIVE_READ_LOCK', space.read(Thing, {}, { modifiers: 'EXCLUSIVE_READ_LOCK' })],
      ['routing', space.takeById(Thing, ids[0], { routing: 'other' })],
      ['entries', space.writeMultiple(Thing, { id: 0 })],
      ['ids', space.readByIds(Thing, 1)],
      ['defineType', space.clear(Thing.name, {})],
      ['isolation', space.begin({ isolation: 'SNAPSHOT' })],
      ['retries', space.transaction(() => {}, { retries: -1 })],
      ['function', space.transaction({})],
    ];
    await Promise.all(
      calls.map(async ([name, call]) => {
        expect(await rejection(call, 'INVALID_ARGUMENT'))
          .to.include({ retryable: false })
          .and.property('message')
          .includes(name);
      }),
    );
    expect(await stored()).to.deep.equal(entries);
  });
});
