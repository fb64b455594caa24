// The six-field entry that every contender stores, and ways of loading many.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { defineType } from 'tuplegrid';

export const Account = defineType('Account', { id: 'id' });

export const OPENING_BALANCE = 1_000_000;
const REGIONS = ['eu', 'us', 'asia', 'africa'];
const BATCH = 1000;

export const idOf = (number) => `account-${number}`;
export const ownerOf = (number) => `Customer ${number}`;

export function account(number, balance = OPENING_BALANCE) {
  return {
    id: idOf(number),
    owner: ownerOf(number),
    region: REGIONS[number % REGIONS.length],
    balance,
    active: true,
    openedAt: 1_700_000_000_000 + number,
  };
}

/** Hands `visit` the numbers below `count`, a batch at a time. Timers and signals get their turn in between. */
export async function inBatches(count, visit) {
  let next = 0;
  async function work() {
    while (next < count) {
      const from = next;
      next = Math.min(count, from + BATCH);
      await visit(Array.from({ length: next - from }, (_, offset) => from + offset));
      await nextTurn();
    }
  }
  await Promise.all([work(), work()]);
}

export function load(store, count, make = account) {
  return inBatches(count, (numbers) => store.putMany(numbers.map((number) => make(number))));
}

/** Fails unless the store holds these accounts and no others, each with the balance that it should have. */
export async function audit(store, count, balanceOf = () => OPENING_BALANCE) {
  expectEqual(await store.count(), count, 'the number of entries');
  await inBatches(count, async (numbers) => {
    const entries = await store.getMany(numbers.map(idOf));
    numbers.forEach((number, at) => expectEqual(entries[at]?.balance, balanceOf(number), idOf(number)));
  });
}

export function expectEqual(actual, expected, what) {
  if (actual !== expected) throw new Error(`${what}: expected ${expected}, but found ${actual}`);
}
