/** Loads many entries before a workload, and reads them back after it. */
import { setImmediate as nextTurn } from 'node:timers/promises';
import { type Account, OPENING_BALANCE, account, idOf } from './accounts.js';
import { expectEqual } from './expect.js';
import type { BulkStore } from './stores.js';

const BATCH_SIZE = 1000;

/**
 * Passes the numbers below `count` to `visit` in batches, with two batches in flight. It yields to the event loop
 * after each one, so that timers and signals are still handled.
 */
export async function forEachBatch(
  count: number,
  visit: (numbers: number[]) => Promise<unknown>,
): Promise<void> {
  let next = 0;
  async function work(): Promise<void> {
    while (next < count) {
      const from = next;
      next = Math.min(count, from + BATCH_SIZE);
      await visit(Array.from({ length: next - from }, (_, offset) => from + offset));
      await nextTurn();
    }
  }
  await Promise.all([work(), work()]);
}

export function loadAccounts(
  store: BulkStore,
  count: number,
  create: (number: number) => Account = account,
): Promise<void> {
  return forEachBatch(count, (numbers) => store.putMany(numbers.map((number) => create(number))));
}

/** Rejects unless the store holds these accounts and no others, each with the balance that it should have. */
export async function checkAccounts(
  store: BulkStore,
  count: number,
  balanceOf: (number: number) => number | undefined = () => OPENING_BALANCE,
): Promise<void> {
  expectEqual(await store.count(), count, 'the number of entries');
  await forEachBatch(count, async (numbers) => {
    const entries = await store.getMany(numbers.map(idOf));
    numbers.forEach((number, at) => expectEqual(entries[at]?.balance, balanceOf(number), idOf(number)));
  });
}
