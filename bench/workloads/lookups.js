// Calls whose cost should not follow the number of entries.
import { defineType } from 'tuplegrid';
import { account, expectEqual, idOf, load, ownerOf } from './accounts.js';
import { Job, job } from './jobs.js';
import { shuffled, uniform } from './keys.js';
import { spaceStore } from './stores.js';

const HOUR_MS = 3_600_000;

/** Gives a check that all the entries are still there. Each call checks its own answer. */
async function fill(space, type, count, make) {
  const store = spaceStore({ space }, type);
  await load(store, count, make);
  return async () => expectEqual(await store.count(), count, 'the number of entries');
}

export async function lookupById(space, count) {
  const type = defineType('Account', { id: 'id' });
  const pick = uniform(count);
  return {
    check: await fill(space, type, count),
    async call() {
      const id = idOf(pick());
      expectEqual((await space.readById(type, id))?.id, id, 'the entry read');
    },
  };
}

export async function lookupByIndex(space, count) {
  const type = defineType('Account', { id: 'id', indexes: [{ on: 'owner' }] });
  const pick = uniform(count);
  return {
    check: await fill(space, type, count),
    async call() {
      const owner = ownerOf(pick());
      expectEqual((await space.read(type, { owner }))?.owner, owner, 'the entry read');
    },
  };
}

export async function topTen(space, count) {
  const type = defineType('Account', { id: 'id', indexes: [{ on: 'balance', ordered: true }] });
  return {
    check: await fill(space, type, count, (number) => account(number, shuffled(number, count))),
    async call() {
      const top = await space.readMultiple(type, {}, { orderBy: { balance: 'desc' }, limit: 10 });
      for (let rank = 0; rank < 10; rank++)
        expectEqual(top[rank]?.balance, count - 1 - rank, 'a top balance');
    },
  };
}

/** An open transaction holds the oldest `locked` jobs. A call takes the next, and adds one to keep the length. */
export async function queueHead(space, count, locked) {
  const check = await fill(space, Job, count, job);
  const holder = await space.begin({ lease: HOUR_MS });
  expectEqual((await holder.takeMultiple(Job, {}, { limit: locked })).length, locked, 'the jobs locked');
  let [head, tail] = [locked, count];
  return {
    check: () => holder.abort().then(check),
    async call() {
      expectEqual((await space.take(Job, {}))?.id, head++, 'the job taken');
      await space.write(Job, job(tail++));
    },
  };
}
