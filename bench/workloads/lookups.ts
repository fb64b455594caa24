/** Workloads whose cost should not grow with the number of entries. Each call checks its own answer. */
import { type EntryType, type Space, defineType } from 'tuplegrid';
import type { Workload } from '../measure/contender.js';
import { type Account, account, idOf, ownerOf } from './accounts.js';
import { forEachBatch } from './bulk.js';
import { expectEqual } from './expect.js';
import { Job, job } from './jobs.js';
import { shuffled, uniform } from './keys.js';

const HOUR_MS = 3_600_000;

/** Loads `count` entries, and returns a check that there are still that many. */
async function fill<T>(
  space: Space,
  type: EntryType<T, false, T>,
  count: number,
  create: (number: number) => T,
): Promise<Workload['check']> {
  await forEachBatch(count, (numbers) =>
    space.writeMultiple(
      type,
      numbers.map((number) => create(number)),
    ),
  );
  return async () => expectEqual(await space.count(type, {}), count, 'the number of entries');
}

export async function lookupById(space: Space, count: number): Promise<Workload> {
  const type = defineType<Account>('Account', { id: 'id' });
  const pick = uniform(count);
  return {
    check: await fill(space, type, count, account),
    async call() {
      const id = idOf(pick());
      expectEqual((await space.readById(type, id))?.id, id, 'the entry read');
    },
  };
}

export async function lookupByIndex(space: Space, count: number): Promise<Workload> {
  const type = defineType<Account>('Account', { id: 'id', indexes: [{ on: 'owner' }] });
  const pick = uniform(count);
  return {
    check: await fill(space, type, count, account),
    async call() {
      const owner = ownerOf(pick());
      expectEqual((await space.read(type, { owner }))?.owner, owner, 'the entry read');
    },
  };
}

export async function topTen(space: Space, count: number): Promise<Workload> {
  const type = defineType<Account>('Account', { id: 'id', indexes: [{ on: 'balance', ordered: true }] });
  return {
    check: await fill(space, type, count, (number) => account(number, shuffled(number, count))),
    async call() {
      const top = await space.readMultiple(type, {}, { orderBy: { balance: 'desc' }, limit: 10 });
      for (let rank = 0; rank < 10; rank++)
        expectEqual(top[rank]?.balance, count - 1 - rank, 'a top balance');
    },
  };
}

/**
 * An open transaction holds the oldest `locked` jobs of a queue. A call takes the first job after those, and adds
 * one at the tail, so that the queue keeps its length.
 */
export async function queueHead(space: Space, count: number, locked: number): Promise<Workload> {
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
