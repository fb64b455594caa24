// What others do between the slices of a call, at each point where they can.
import { expect } from 'chai';
import { defineType, gte, openSpace } from 'tuplegrid';
import { defaultSlicing } from '../../dist/space/engine/slicing/slicer.js';
import { PackedStore } from '../../dist/space/engine/store/packed/packed-store.js';
import { withGlassSpace } from '../support/engines.js';
import { useSmallestSlices } from '../support/smallest-slices.js';

const Item = defineType('Item', { id: 'id', fifo: true, indexes: [{ on: 'tag' }] });
const COUNT = 20;
const nextTurn = () => new Promise(setImmediate);

async function turns(count) {
  for (let turn = 0; turn < count; turn++) await nextTurn();
}

describe('between the slices of a call', () => {
  let restoreSlices;
  const spaces = [];
  beforeEach(() => (restoreSlices = useSmallestSlices()));
  afterEach(async () => {
    await Promise.all(spaces.splice(0).map((space) => space.close()));
    restoreSlices();
  });

  async function filledSpace(partitions = 1) {
    const space = await openSpace({ partitions });
    spaces.push(space);
    await space.writeMultiple(
      Item,
      Array.from({ length: COUNT * partitions }, (_, id) => ({ id, state: 'old', tag: 'a' })),
    );
    return space;
  }

  /** Checks that a serializable count stays true until its transaction ends, while `work` is under way. */
  async function expectNoPhantom(space, template, work) {
    const tx = await space.begin({ isolation: 'SERIALIZABLE' });
    const first = await tx.count(Item, template);
    await Promise.race([work, turns(20 * COUNT)]);
    expect(await tx.count(Item, template)).to.equal(first);
    await tx.commit();
    await work;
  }

  it('a change makes no phantom for a serializable template that names an entry', async () => {
    for (let wait = 0; wait < 4 * COUNT; wait += 3) {
      const space = await filledSpace();
      const work = space.change(Item, { state: 'old' }, { $set: { state: 'new' } });
      await turns(wait);
      await expectNoPhantom(space, { id: COUNT - 1, state: 'new' }, work);
    }
  });

  for (const template of [{ tag: 'b' }, { id: 0, tag: 'b' }]) {
    it(`a change that is stopped brings back no phantom for ${JSON.stringify(template)}`, async () => {
      const space = await filledSpace();
      const tx = await space.begin();
      await tx.change(Item, {}, { $set: { state: 'new' } });
      await tx.change(Item, { id: 0 }, { $set: { tag: 'b' } });
      const controller = new AbortController();
      const { signal } = controller;
      const change = tx.change(Item, { state: 'new' }, { $set: { state: 'last', tag: 'c' } }, { signal });
      const read = () => space.readById(Item, COUNT - 3, { modifiers: 'DIRTY_READ' });
      while ((await read()).tag !== 'c') await nextTurn();
      controller.abort(new Error('enough'));
      await change.catch(() => {});
      await expectNoPhantom(space, template, tx.commit());
    });
  }

  for (const partitions of [1, 3]) {
    it(`matches that come and go keep no search from ending, on ${partitions} partition(s)`, async () => {
      const space = await filledSpace(partitions);
      const template = { state: 'new' };
      let ended = false;
      const churn = async (id) => {
        while (!ended) {
          const tx = await space.begin();
          await tx.write(Item, { id, ...template });
          await turns(2 + (id % 3));
          await tx.abort();
        }
      };
      const traffic = Promise.all(Array.from({ length: 12 }, (_, at) => churn(1000 + at)));
      try {
        await nextTurn();
        for (const options of [{}, { timeout: 0 }, { timeout: 5 }]) {
          expect(await space.read(Item, template, options)).to.equal(null);
          expect(await space.take(Item, template, options)).to.equal(null);
        }
        for (const timeout of [0, 5]) {
          const answer = await space.readIfExists(Item, template, { timeout }).catch(({ code }) => code);
          expect(answer).to.be.oneOf([null, 'LOCK_TIMEOUT']);
        }
      } finally {
        ended = true;
        await traffic;
      }
    });
  }

  /** Gives how many searches are begun until the work has ended and no more come. */
  async function searchesDuring(work) {
    const { plan } = PackedStore.prototype;
    let searches = 0;
    PackedStore.prototype.plan = function (...args) {
      searches++;
      return plan.apply(this, args);
    };
    try {
      await work();
      for (let before = -1; before < searches; await turns(10 * COUNT)) before = searches;
    } finally {
      PackedStore.prototype.plan = plan;
    }
    return searches;
  }

  for (const partitions of [1, 3]) {
    it(`each entry wakes one of many waiting takers, on ${partitions} partition(s)`, async () => {
      const space = await filledSpace(partitions);
      const TAKERS = 20;
      const taken = [];
      const take = (signal) => space.take(Item, { state: 'new' }, { timeout: Infinity, signal });
      const controller = new AbortController();
      const begin = () => {
        take(controller.signal).catch(() => {});
        for (let at = 0; at < TAKERS; at++) taken.push(take().catch(() => {}));
      };
      expect(await searchesDuring(begin)).to.be.at.most(3 * TAKERS * partitions);
      // The first taker is stopped while it searches, so the entry must go to the next.
      const first = async () => {
        await space.write(Item, { id: 100, state: 'new' });
        controller.abort();
        expect(await Promise.race(taken)).to.include({ id: 100 });
      };
      expect(await searchesDuring(first)).to.be.below(TAKERS / 2);
      const rest = Array.from({ length: TAKERS - 1 }, (_, at) => ({ id: 101 + at, state: 'new' }));
      await space.writeMultiple(Item, rest);
      expect(new Set((await Promise.all(taken)).map(({ id }) => id)).size).to.equal(TAKERS);
    });
  }

  it('a write does not overtake an earlier read that waits for a change', async () => {
    const space = await filledSpace();
    const [, count] = await Promise.all([
      space.change(Item, { state: 'old' }, { $set: { tag: 'b' } }),
      space.count(Item, {}),
      space.write(Item, { id: COUNT, state: 'new' }),
    ]);
    expect(count).to.equal(COUNT);
  });

  it('an entry that expired under a lock is not taken when that is given back', () =>
    withGlassSpace(1, async ({ space, clock }) => {
      for (let id = 0; id < COUNT; id++) await space.write(Item, { id, state: 'old' });
      await space.write(Item, { id: COUNT, state: 'new' }, { lease: 10 });
      const tx = await space.begin();
      await tx.takeById(Item, COUNT);
      await clock.advance(20);
      const take = space.take(Item, { state: 'new' });
      await turns(2);
      await tx.abort();
      expect(await take).to.equal(null);
    }));

  it('a take gets the oldest of the entries that an abort gives back, or none', async () => {
    for (let wait = 0; wait < COUNT; wait += 3) {
      const space = await filledSpace();
      for (const id of [0, COUNT - 1]) await space.change(Item, { id }, { $set: { state: 'new' } });
      const tx = await space.begin();
      for (const id of [0, COUNT - 1]) await tx.takeById(Item, id);
      const take = space.take(Item, { state: 'new' });
      await turns(wait);
      await tx.abort();
      expect((await take)?.id).to.be.oneOf([0, undefined]);
    }
  });

  /** Starts `begin` just after a large commit that takes the last entries and writes them again. */
  async function afterLargeCommit(written, begin) {
    const space = await filledSpace();
    const tx = await space.begin();
    await tx.takeMultiple(Item, { id: gte(COUNT - written.length) });
    await tx.writeMultiple(Item, written);
    await tx.commit();
    return begin(space);
  }
  const lastOnes = (count, state) =>
    Array.from({ length: count }, (_, at) => ({ id: COUNT - count + at, state }));

  it('a change misses no entry that a large commit moves meanwhile', async () => {
    for (let count = 2; count < 6; count++) {
      const change = (space) => space.change(Item, { state: 'old' }, { $set: { tag: 'b' } });
      expect(await afterLargeCommit(lastOnes(count, 'old'), change)).to.equal(COUNT);
    }
  });

  it('a read goes on if the large commit that was in its way is over by its next slice', async () => {
    const read = (space) => {
      // Only the read's first slice is short, so the whole commit is applied before its second.
      let slices = 0;
      defaultSlicing.units = () => (slices++ === 0 ? 1 : 10_000);
      return space.read(Item, { state: 'new' }, { timeout: Infinity });
    };
    expect(await afterLargeCommit(lastOnes(2, 'new'), read)).to.include({ state: 'new' });
  });
});
