// Three ways for the sample to reach the disk. Each gives how many rounds of churn it made.
import { readdirSync } from 'node:fs';
import { setImmediate as turn } from 'node:timers/promises';
import { expect } from 'chai';
import { defineType, openSpace } from 'tuplegrid';
import { until } from '../../support/waiting.js';
import { writeSample } from './sample.js';
import { outgrowLog, takeSnapshot, watchSnapshot } from './snapshots.js';

const Item = defineType('Item', { id: 'id', routing: 'shelf', version: 'version', fifo: true });
const ITEMS = 2000;
const SHELF = 'top';
const MAX_ROUNDS = 1000;

function stock(space) {
  return space.writeMultiple(
    Item,
    Array.from({ length: ITEMS }, (_, id) => ({ id, shelf: SHELF, count: 0 })),
  );
}

/** Changes one entry, and moves another to the end of the order. They are scattered, so some are behind a snapshot's cursor. */
function churn(space, round) {
  const [changed, moved] = [(round * 613) % ITEMS, (round * 1201 + 7) % ITEMS];
  return Promise.all([
    space.change(Item, { id: changed, shelf: SHELF }, { $inc: { count: 1 } }, { expect: 1 }),
    space.takeById(Item, moved, { routing: SHELF }),
    space.write(Item, { id: moved, shelf: SHELF, count: round }),
  ]);
}

export const HISTORIES = {
  async 'the log alone'(space) {
    await writeSample(space);
    await stock(space);
    for (let round = 0; round < 5; round++) await churn(space, round);
    return 5;
  },

  async 'a snapshot'(space, directory) {
    const rounds = await HISTORIES['the log alone'](space);
    for (let partition = 0; partition < space.partitions; partition++)
      await takeSnapshot(space, directory, partition);
    return rounds;
  },

  async 'a snapshot taken among writes'(space, directory) {
    await writeSample(space);
    await stock(space);
    const partition = space.partitionOf(SHELF);
    const rounds = [];
    let overlapping = 0;
    for (let tries = 0; tries < 10 && overlapping === 0; tries++) {
      const replaced = watchSnapshot(directory, partition);
      await outgrowLog(space, partition);
      for (let made = 0; made < MAX_ROUNDS && !replaced(); await turn()) {
        if (!readdirSync(directory).some((name) => name.endsWith('.snapshot.tmp'))) continue;
        rounds.push(churn(space, rounds.length));
        made++;
        overlapping++;
      }
      await Promise.all(rounds);
      await until(replaced, 'a snapshot');
    }
    expect(overlapping, 'rounds made while a snapshot was written').to.be.above(0);
    return rounds.length;
  },
};

/** Compares the entries, their versions and their order with those of a space that never stopped. */
export async function expectChurned(space, rounds) {
  const model = await openSpace();
  await stock(model);
  for (let round = 0; round < rounds; round++) await churn(model, round);
  const [actual, expected] = await Promise.all(
    [space, model].map((one) => one.readMultiple(Item, { shelf: SHELF })),
  );
  await model.close();
  expect(actual).to.have.length(ITEMS);
  expect(JSON.stringify(actual)).to.equal(JSON.stringify(expected));
}
