// The work that waiting calls cause grows no faster than their number. It is counted here, not timed.
import { expect } from 'chai';
import { defineType } from 'tuplegrid';
import { Scheduler } from '../../dist/space/engine/scheduler/scheduler.js';
import { Wakeup } from '../../dist/space/engine/scheduler/wakeup.js';
import { WaitWalk } from '../../dist/space/engine/scheduler/wait-graph.js';
import { idsOn } from '../support/backends.js';
import { expectNothingLeft, finishLongWork, withGlassSpace } from '../support/engines.js';
import { FOREVER } from '../support/scenes.js';
import { rejection } from '../support/waiting.js';

const Item = defineType('Item', { id: 'id' });
const COUNT = 2000;
const MAX_WORK = 100 * COUNT;
const range = (count, from = 0) => Array.from({ length: count }, (_, at) => from + at);
const entries = (ids) => ids.map((id) => ({ id }));

/** Gives how often parked calls were run again, plus how many waits and holders the searches for deadlocks looked at. */
async function workOf(partitions, body) {
  const [{ retry }, { run }] = [Scheduler.prototype, WaitWalk.prototype];
  let work = 0;
  Scheduler.prototype.retry = function (call) {
    if (++work > MAX_WORK) throw new Error('Parked calls are run again without end.');
    return retry.call(this, call);
  };
  WaitWalk.prototype.run = function (mostSteps) {
    const finished = run.call(this, mostSteps);
    work += this.steps + this.waits.length;
    return finished;
  };
  try {
    await withGlassSpace(partitions, async ({ space, clock, engines }) => {
      const pass = async (ms) => {
        for (let passed = 0; passed < ms; passed += 10)
          await new Promise((resolve) => setImmediate(resolve, clock.advance(10)));
      };
      await body(space, pass);
      await finishLongWork(engines);
      engines.forEach(expectNothingLeft);
    });
  } finally {
    Scheduler.prototype.retry = retry;
    WaitWalk.prototype.run = run;
  }
  return work;
}

async function holding(space, ids) {
  const tx = await space.begin();
  await tx.writeMultiple(Item, entries(ids));
  return tx;
}

describe('many waiting calls', () => {
  const writeEach = (tx, ids) => Promise.all(ids.map((id) => tx.write(Item, { id }, FOREVER)));

  it('of one transaction cost little each, even behind another that has as many', async () => {
    const work = await workOf(1, async (space, pass) => {
      const [first, second, third] = [
        await holding(space, range(COUNT)),
        await holding(space, range(COUNT, COUNT)),
        await holding(space, [-1]),
      ];
      const [seconds, thirds] = [writeEach(second, range(COUNT)), writeEach(third, range(COUNT, COUNT))];
      await pass(50);
      await first.commit();
      await seconds;
      await second.commit();
      await thirds;
      await third.commit();
    });
    expect(work).to.be.within(2 * COUNT, 40 * COUNT);
  });

  it('still have a deadlock among them found', () =>
    workOf(1, async (space, pass) => {
      const [older, younger] = [await holding(space, [-1]), await holding(space, range(COUNT))];
      const writing = writeEach(older, range(COUNT));
      const victim = rejection(younger.write(Item, { id: -1 }, FOREVER), 'DEADLOCK');
      await pass(50);
      await Promise.all([victim, writing]);
      await older.commit();
    }));

  it('by templates that span partitions have their deadlock found as soon as only locks are left to wait for', () =>
    workOf(3, async (space, pass) => {
      await space.writeMultiple(Item, [
        { id: 1, name: 'a' },
        { id: 2, name: 'b' },
      ]);
      const [older, younger] = [await space.begin(), await space.begin()];
      await older.change(Item, { id: 1 }, { $set: { n: 1 } });
      await younger.change(Item, { id: 2 }, { $set: { n: 1 } });
      const reading = older.read(Item, { name: 'b' });
      const victim = rejection(younger.read(Item, { name: 'a' }), 'DEADLOCK');
      await pass(100);
      expect(younger.status).to.equal('aborted');
      await Promise.all([victim, reading]);
      await older.commit();
    }));

  it('for one entry that as many have read cost a sweep no more than their sum', async () => {
    const work = await workOf(3, async (space, pass) => {
      await space.write(Item, { id: 0 });
      const readers = await Promise.all(range(COUNT / 4).map(() => space.begin()));
      await Promise.all(readers.map((tx) => tx.readById(Item, 0)));
      const writing = Promise.all(
        readers.map(() => space.transaction((tx) => tx.write(Item, { id: 0 }, FOREVER))),
      );
      await pass(1000);
      await Promise.all(readers.map((tx) => tx.commit()));
      await writing;
    });
    expect(work).to.be.within(COUNT / 4, 10 * COUNT);
  });

  it("for one entry aren't all looked at whenever one of its many readers ends", async () => {
    const { mayServe } = Wakeup.prototype;
    let looks = 0;
    Wakeup.prototype.mayServe = function (call) {
      looks++;
      return mayServe.call(this, call);
    };
    const count = COUNT / 4;
    await workOf(1, async (space) => {
      await space.write(Item, { id: 0 });
      const readers = await Promise.all(range(count).map(() => space.begin()));
      await Promise.all(readers.map((tx) => tx.readById(Item, 0)));
      const writing = Promise.all(
        readers.map(() => space.transaction((tx) => tx.write(Item, { id: 0 }, FOREVER))),
      );
      for (const tx of readers) await tx.commit();
      await writing;
    }).finally(() => (Wakeup.prototype.mayServe = mayServe));
    expect(looks).to.be.within(count, 10 * count);
  });

  it('of one transaction, by template, cost little each when they are freed one by one', async () => {
    const Tagged = defineType('Tagged', { id: 'id', indexes: [{ on: 'tag' }] });
    const tags = range(COUNT / 4);
    const work = await workOf(1, async (space) => {
      await space.writeMultiple(
        Tagged,
        tags.map((tag) => ({ id: tag, tag })),
      );
      const holders = await Promise.all(tags.map(() => space.begin()));
      await Promise.all(holders.map((holder, id) => holder.readById(Tagged, id)));
      const tx = await space.begin();
      const clearing = Promise.all(tags.map((tag) => tx.clear(Tagged, { tag }, FOREVER)));
      for (const holder of holders) await holder.commit();
      await clearing;
      await tx.commit();
    });
    expect(work).to.be.within(tags.length, 10 * tags.length);
  });
});

describe('a call outside a transaction that is the victim of a deadlock', () => {
  it("doesn't close the same cycle again and again while another reader keeps the winner waiting", async () => {
    const work = await workOf(1, async (space, pass) => {
      await space.writeMultiple(Item, entries([1, 2]));
      const [writer, reader] = [await space.begin(), await space.begin()];
      await writer.write(Item, { id: 1, paid: true });
      await reader.readById(Item, 2);
      await pass(10);
      const victim = space.readByIds(Item, [1, 2], { modifiers: 'REPEATABLE_READ', ...FOREVER });
      const writing = writer.write(Item, { id: 2, paid: true }, FOREVER);
      await reader.commit();
      await writing;
      await writer.commit();
      expect(await victim).to.deep.equal([1, 2].map((id) => ({ id, paid: true })));
    });
    expect(work).to.be.below(100);
  });

  it('lets a take that spans partitions come for the entry that it gave up', () =>
    workOf(3, async (space, pass) => {
      const [written, wanted] = idsOn(space, 0, 2);
      await space.writeMultiple(Item, [{ id: written }, { id: wanted, wanted: true }]);
      const tx = await space.begin();
      await tx.write(Item, { id: written });
      await pass(10);
      const victim = space.readByIds(Item, [written, wanted], { modifiers: 'REPEATABLE_READ', ...FOREVER });
      const taking = tx.takeIfExists(Item, { wanted: true }, { timeout: 3000 });
      const [taken] = await Promise.all([taking, pass(3100)]);
      expect(taken.id).to.equal(wanted);
      await tx.commit();
      expect(await victim).to.deep.equal([{ id: written }, null]);
    }));
});

describe('a call that spans partitions, in line behind a change of its own handle', () => {
  it('gives way when the line is part of a deadlock', () =>
    workOf(3, async (space, pass) => {
      const [[shared, held], [far]] = [idsOn(space, 0, 2), idsOn(space, 1)];
      await space.writeMultiple(Item, entries([shared, held, far]));
      const [tx, other] = [await holding(space, [held]), await holding(space, [shared])];
      const by = (name, ids) =>
        space.writeMultiple(
          Item,
          ids.map((id) => ({ id, by: name })),
          { timeout: 3000 },
        );
      const calls = [by('first', [shared, held]), by('second', [shared, far])];
      await pass(10);
      // The first call locks this entry now, which makes it the youngest.
      await other.abort();
      const closing = tx.write(Item, { id: far }, { timeout: 3000 }).then(() => tx.commit());
      await Promise.all([...calls, closing, pass(3100)]);
      const stored = await space.readByIds(Item, [shared, held, far]);
      expect(stored.map((entry) => entry.by)).to.deep.equal(['second', 'first', 'second']);
    }));

  it('gives way when that change is waiting for one of its earlier steps', () =>
    workOf(3, async (space, pass) => {
      const Line = defineType('Line', { id: 'id', routing: 'order' });
      const [[order], [far]] = [idsOn(space, 0), idsOn(space, 1)];
      await space.write(Line, { id: 1, order, open: true });
      const holder = await holding(space, [order]);
      const steps = space
        .atomic()
        .write(Line, { id: 1, order, open: true })
        .write(Item, { id: order })
        .write(Line, { id: 2, order, open: true })
        .write(Item, { id: far })
        .commit({ timeout: 3000 });
      await pass(10);
      const clearing = space.clear(Line, { order, open: true }, { timeout: 3000 });
      await holder.commit();
      const [cleared] = await Promise.all([clearing, steps, pass(3100)]);
      expect([cleared, await space.count(Line, {})]).to.be.deep.oneOf([
        [1, 2],
        [2, 0],
      ]);
    }));
});

describe('a takeIfExists that spans partitions', () => {
  it("isn't starved by readers who queue behind it", () =>
    workOf(3, async (space, pass) => {
      await space.write(Item, { id: 1, wanted: true });
      const reading = async () => {
        const tx = await space.begin();
        return { tx, read: tx.readById(Item, 1, FOREVER) };
      };
      let reader = await reading();
      let taken;
      const taking = space.takeIfExists(Item, { wanted: true }, FOREVER).then((entry) => (taken = entry));
      for (let round = 0; round < 3; round++) {
        await pass(10);
        const next = await reading();
        await reader.read;
        await reader.tx.commit();
        reader = next;
      }
      await pass(10);
      expect(taken).to.deep.equal({ id: 1, wanted: true });
      await Promise.all([taking, reader.tx.commit()]);
    }));
});
