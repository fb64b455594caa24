// The work that waiting calls cause grows no faster than their number. It is counted here, not timed.
import { expect } from 'chai';
import { defineType } from 'tuplegrid';
import { Scheduler } from '../../dist/space/engine/scheduler.js';
import { WaitWalk } from '../../dist/space/engine/locking/wait-graph.js';
import { expectNothingLeft, withGlassSpace } from '../support/engines.js';
import { FOREVER } from '../support/scenes.js';
import { rejection } from '../support/waiting.js';

const Item = defineType('Item', { id: 'id' });
const COUNT = 2000;
const range = (count, from = 0) => Array.from({ length: count }, (_, at) => from + at);
const entries = (ids) => ids.map((id) => ({ id }));

/** Gives how often parked calls were run again, plus how many waits and holders the searches for deadlocks looked at. */
async function workOf(partitions, body) {
  const [{ retry }, { run }] = [Scheduler.prototype, WaitWalk.prototype];
  let work = 0;
  Scheduler.prototype.retry = function (call) {
    work++;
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
      engines.forEach(expectNothingLeft);
    });
  } finally {
    Scheduler.prototype.retry = retry;
    WaitWalk.prototype.run = run;
  }
  return work;
}

describe('many waiting calls', () => {
  async function holding(space, ids) {
    const tx = await space.begin();
    await tx.writeMultiple(Item, entries(ids));
    return tx;
  }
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
});
