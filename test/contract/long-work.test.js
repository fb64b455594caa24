// Work that takes several slices at the default size, with other callers in between.
import { expect } from 'chai';
import { defineType, gte, lt, openSpace } from 'tuplegrid';
import { rejection, until } from '../support/waiting.js';

const Item = defineType('Item', { id: 'id', indexes: [{ on: 'n', ordered: true }] });
const Other = defineType('Other', { id: 'id' });
const range = (count, entryOf) => Array.from({ length: count }, (_, id) => ({ id, ...entryOf(id) }));
const nextTurn = () => new Promise(setImmediate);

/** Runs `step` once in each turn of the event loop until the work has ended, and gives the work's result and how often. */
async function meanwhile(work, step) {
  let [ended, turns] = [false, 0];
  work.finally(() => (ended = true)).catch(() => {});
  for (; !ended; await nextTurn()) await step(turns++);
  return { result: await work, turns };
}

for (const partitions of [1, 3]) {
  describe(`long work, on ${partitions} partition(s)`, () => {
    const COUNT = 8000 * partitions;
    let space;
    beforeEach(async () => {
      space = await openSpace({ partitions });
      // One large commit would still be being applied when the test begins, and its writers would wait for that.
      const items = range(COUNT, (id) => ({ n: id, v: 1 }));
      while (items.length > 0) await space.writeMultiple(Item, items.splice(0, 400));
      await space.write(Other, { id: 0 });
      await space.explain(Item, {});
    });
    afterEach(() => space.close());

    it('reads the entries as they were when it began, though they move in its index', async () => {
      const work = space.aggregate(Item, { n: gte(0) }, { sum: 'v' });
      const { result, turns } = await meanwhile(work, (turn) =>
        Promise.all([
          space.write(Item, { id: turn, n: COUNT + turn, v: 100 }),
          space.write(Item, { id: COUNT - 1 - turn, n: 0, v: 100 }),
          space.takeById(Item, 4000 + turn),
          space.write(Item, { id: COUNT + turn, n: COUNT, v: 100 }),
        ]),
      );
      expect(turns).to.be.above(1);
      expect(result).to.deep.equal([{ group: null, count: COUNT, sum: COUNT }]);
    });

    it('lets others work on other types, and on entries that it does not match', async () => {
      const work = space.change(Item, { n: lt(COUNT - 1) }, { $inc: { v: 1 } });
      const { result, turns } = await meanwhile(work, (turn) => {
        const write = (tx) =>
          Promise.all([tx.write(Other, { id: turn }), tx.write(Item, { id: -1, n: COUNT })]);
        return space.transaction(write);
      });
      expect(turns).to.be.above(5);
      expect(result).to.equal(COUNT - 1);
    });

    it('changes nothing if one of its last entries does not fit, and leaves its transaction usable', async () => {
      await space.write(Item, { id: COUNT, n: 1, v: 'text' });
      await rejection(space.change(Item, {}, { $inc: { v: 1 } }), 'INVALID_ENTRY');
      await space.transaction(async (tx) => {
        await tx.change(Item, { v: 1 }, { $inc: { v: 1 } });
        await rejection(tx.change(Item, {}, { $inc: { v: 1 } }), 'INVALID_ENTRY');
      });
      expect(await space.count(Item, { v: 2 })).to.equal(COUNT);
    });

    it('is undone wherever a signal stops it', async () => {
      const tx = await space.begin();
      await tx.change(Item, { n: lt(2000) }, { $set: { v: 2 } });
      let stopped = 0;
      const isChanged = async (id) => (await space.readById(Item, id, { modifiers: 'DIRTY_READ' })).v === 3;
      // It is stopped before it has changed anything, among the transaction's earlier changes, and after those.
      for (const reached of [undefined, 0, 2500]) {
        const controller = new AbortController();
        const work = tx.change(Item, {}, { $set: { v: 3 } }, { signal: controller.signal });
        while (reached !== undefined && !(await isChanged(reached))) await nextTurn();
        controller.abort(new Error('enough'));
        await work.catch(({ message }) => (stopped += message === 'enough'));
      }
      await tx.commit();
      expect(stopped).to.equal(3);
      expect(await space.aggregate(Item, {}, { groupBy: 'v' })).to.deep.equal([
        { group: 1, count: COUNT - 2000 },
        { group: 2, count: 2000 },
      ]);
    });

    it('shows all of a large commit as soon as it is answered, and tells of it before later ones', async () => {
      const events = [];
      await space.notify(Item, {}, ({ kind, entry }) => events.push(kind === 'gap' ? kind : entry));
      await space.transaction((tx) => tx.change(Item, {}, { $set: { v: 2 } }));
      await space.write(Item, { id: -1, v: 3 });
      expect(await space.count(Item, { v: 2 })).to.equal(COUNT);
      expect(await space.takeById(Item, COUNT - 1, { timeout: 0 })).to.include({ v: 2 });
      await until(() => events.length === COUNT + 2);
      const near = events.filter(({ id }) => space.partitionOf(id) === space.partitionOf(-1));
      expect(near.slice(-2).map(({ id }) => id)).to.include(-1);
    });

    it('hides very many expired entries at once, and reports each of them', async () => {
      let expired = 0;
      await space.notify(Other, {}, () => expired++, { on: 'expire' });
      await space.writeMultiple(
        Other,
        range(COUNT, () => ({})),
        { lease: 1 },
      );
      for (const end = Date.now() + 3; Date.now() < end;);
      const found = [space.count(Other, {}), space.readById(Other, COUNT - 1), space.take(Other, {})];
      expect(await Promise.all(found)).to.deep.equal([0, null, null]);
      await until(() => expired === COUNT);
    });

    it('builds an index while its entries change', async () => {
      const Indexed = defineType('Item', { id: 'id', indexes: [{ on: 'v' }] });
      const { result, turns } = await meanwhile(space.explain(Indexed, { v: 7 }), (turn) =>
        space.transaction((tx) =>
          tx.writeMultiple(
            Item,
            [turn, COUNT - 1 - turn].map((id) => ({ id, v: 7 })),
          ),
        ),
      );
      expect([result.index, turns > 1]).to.deep.equal(['v', true]);
      expect(await space.count(Indexed, { v: 7 })).to.equal(2 * turns);
      expect(await space.count(Indexed, { v: 1 })).to.equal(COUNT - 2 * turns);
    });
  });
}

describe('a full space', () => {
  let space;
  const [Job, Receipt] = ['Job', 'Receipt'].map((name) => defineType(name, { id: 'id' }));
  const job = (id) => ({ id, text: 'x'.repeat(200) });
  let jobs;
  beforeEach(async () => {
    space = await openSpace({ limits: { memoryBytes: 1024 * 1024 } });
    await space.write(Receipt, { id: -1 });
    for (jobs = 0; await space.write(Job, job(jobs)).catch(() => false);) jobs++;
    expect(jobs).to.be.within(3000, 5000);
  });
  afterEach(() => space.close());

  it('refuses what would take more room, and changes nothing', async () => {
    const Indexed = defineType('Job', { id: 'id', indexes: [{ on: 'text' }] });
    const calls = [
      () => space.write(Job, job(-1)),
      () => space.change(Job, {}, { $set: { more: 1 } }),
      () => space.transaction((tx) => tx.write(Receipt, job(1))),
      () => space.count(Indexed, {}),
    ];
    for (const call of calls)
      expect((await rejection(call(), 'LIMIT_EXCEEDED')).message).to.include('memoryBytes');
    expect(await space.count(Job, { more: null })).to.equal(jobs);
  });

  it('lets a transaction write as much as it has taken, and no more', async () => {
    await space.transaction(async (tx) => {
      await tx.write(Receipt, await tx.take(Job, {}));
      await rejection(tx.write(Receipt, job(-2)), 'LIMIT_EXCEEDED');
    });
    expect(await space.count(Receipt, {})).to.equal(2);
  });

  it('takes writes again right after a clear, in a transaction too', async () => {
    expect(await space.transaction((tx) => tx.clear(Job, {}))).to.equal(jobs);
    await space.writeMultiple(Receipt, range(2000, job));
  });
});
