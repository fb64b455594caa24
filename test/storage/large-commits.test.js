// A large commit takes many batches of the log. Wherever the log ends, all of the commit comes back or none.
import { readFileSync, truncateSync } from 'node:fs';
import { expect } from 'chai';
import { defineType, gte } from 'tuplegrid';
import { idsOn } from '../support/backends.js';
import { until } from '../support/waiting.js';
import { batchesOf, lastLog, withSpace } from './support/damage.js';
import { copyOf, filesOf, newDirectory } from './support/directories.js';
import { Faults, collectWarnings } from './support/faults.js';
import { inTinySlices, kindsIn } from './support/slices.js';

const Item = defineType('Item', {
  id: 'id',
  version: 'version',
  fifo: true,
  indexes: [{ on: 'round', ordered: true }],
});
const range = (count) => Array.from({ length: count }, (_, at) => at);
const itemsOf = (ids, round) => ids.map((id) => ({ id, round }));

/** All entries in their order, and what the index says of them. */
async function stateOf(space) {
  const items = await space.readMultiple(Item, {}, space.partitions > 1 ? { orderBy: { id: 'asc' } } : {});
  return JSON.stringify([items, await space.count(Item, { round: gte(1) })]);
}

function isApplied(data, partition = 0) {
  const kinds = kindsIn(batchesOf(filesOf(data, 'log', partition).at(-1)));
  return kinds.lastIndexOf('finished') >= kinds.lastIndexOf('decided');
}

/** Of the entries `0` to `count - 1`, it takes some, changes some and moves one to the back. It also adds some. */
const mixedWork = (count) => (space) =>
  space.transaction(async (tx) => {
    await tx.takeMultiple(Item, {}, { limit: count / 4 });
    await tx.change(Item, { id: gte(count / 2) }, { $inc: { round: 1 } });
    await tx.writeMultiple(Item, itemsOf([0, ...range(count / 4).map((at) => count + at)], 2), {
      lease: 3_600_000,
    });
  });

/** What has come back holds no locks, takes a change, and comes back again the same. */
async function recover(options) {
  const state = await withSpace(options, async (space) => {
    const tx = await space.begin();
    await tx.clear(Item, {}, { timeout: 10_000 });
    await tx.abort();
    await space.write(Item, { id: 'next' });
    await space.takeById(Item, 'next');
    return stateOf(space);
  });
  expect(await withSpace(options, stateOf)).to.equal(state);
  return state;
}

async function expectAllOrNothing(count, work) {
  const data = newDirectory();
  const before = await withSpace({ data }, async (space) => {
    for (let from = 0; from < count; from += 400)
      await space.writeMultiple(Item, itemsOf(range(count).slice(from, from + 400), 0));
    await until(() => isApplied(data), 'the entries to be applied');
    return stateOf(space);
  });
  const earlier = batchesOf(lastLog(data)).length;
  const after = await withSpace({ data }, async (space) => {
    await work(space);
    await until(() => isApplied(data), 'the commit to be applied');
    return stateOf(space);
  });
  const batches = batchesOf(lastLog(data)).slice(earlier);
  const decision = batches.findIndex((batch) => kindsIn([batch]).includes('decided'));
  expect(after).not.to.equal(before);
  expect(decision, 'batches before the decision').to.be.at.least(1);
  expect(batches.length - decision, 'batches from the decision on').to.be.at.least(3);
  expect(kindsIn(batches)).to.include('finished');

  await Promise.all(
    batches.map(async ({ end }, at) => {
      const copy = copyOf(data);
      truncateSync(lastLog(copy), end);
      expect(await recover({ data: copy }), `cut after batch ${at}`).to.equal(at < decision ? before : after);
    }),
  );
}

describe('a large commit', function () {
  this.timeout(90_000);
  collectWarnings();

  const WORK = {
    'a transaction': mixedWork,
    'a change': () => (space) => space.change(Item, {}, { $inc: { round: 1 } }),
    'a clear': () => (space) => space.clear(Item, { round: 0 }),
  };
  for (const [name, work] of Object.entries(WORK))
    it(`of ${name} comes back whole or not at all, with the log cut at each batch`, () =>
      inTinySlices(() => expectAllOrNothing(8, work(8))));

  it('does the same in slices of the usual size', () => expectAllOrNothing(1600, mixedWork(1600)));

  it('on two partitions comes back on both or on neither, after a crash at each sync', () =>
    inTinySlices(async () => {
      const options = { data: newDirectory(), partitions: 2 };
      const faults = new Faults(options.data);
      const crashes = new Map();
      const [before, after] = await withSpace(options, async (space) => {
        const ids = [0, 1].flatMap((partition) => idsOn(space, partition, 4));
        await space.writeMultiple(Item, itemsOf(ids, 0));
        await until(() => [0, 1].every((at) => isApplied(options.data, at)), 'the entries to be applied');
        const states = [await stateOf(space)];
        let acknowledged = false;
        faults.before = () => {
          const sizes = [0, 1].map((at) => readFileSync(filesOf(options.data, 'log', at).at(-1)).length);
          crashes.set(`${sizes}`, { data: copyOf(options.data), acknowledged });
        };
        await space.transaction((tx) => tx.change(Item, {}, { $inc: { round: 1 } }));
        acknowledged = true;
        await until(() => [0, 1].every((at) => isApplied(options.data, at)), 'the commit to be applied');
        return [...states, await stateOf(space)];
      });
      const found = await Promise.all([...crashes.values()].map(({ data }) => recover({ ...options, data })));
      const first = found.indexOf(after);
      expect(first).to.be.above(1);
      expect(found).to.deep.equal(found.map((_, at) => (at < first ? before : after)));
      expect([...crashes.values()].slice(0, first).map(({ acknowledged }) => acknowledged)).not.to.include(
        true,
      );
    }));
});
