/** The workload that moves money between two accounts. The files named `*-transfers` have the ways of doing so. */
import type { Workload } from '../measure/contender.js';
import { type AccountBalance, OPENING_BALANCE } from './accounts.js';
import { checkAccounts, loadAccounts } from './bulk.js';
import { type PairPicker, anyPair } from './keys.js';
import type { BulkStore } from './stores.js';

/** Makes one transfer, with any retries that it needs. `from` and `to` are account numbers. */
export type Transfer = (from: number, to: number, amount: number, worker: number) => Promise<unknown>;

/** The workload tracks every balance itself, and at the end the store must agree with it. */
export async function transfers(
  store: BulkStore,
  count: number,
  transfer: Transfer,
  pick: PairPicker = anyPair(count),
): Promise<Workload> {
  await loadAccounts(store, count);
  const balances = new Int32Array(count).fill(OPENING_BALANCE);
  let made = 0;
  return {
    servers: store.servers,
    async call(worker) {
      const [from, to] = pick();
      const amount = 1 + (made++ % 9);
      await transfer(from, to, amount, worker);
      balances[from]! -= amount;
      balances[to]! += amount;
    },
    check: () => checkAccounts(store, count, (number) => balances[number]),
  };
}

export function assertBothFound<T>(accounts: (T | null | undefined)[]): asserts accounts is [T, T] {
  if (!accounts[0] || !accounts[1]) throw new Error('an account of a transfer was not found');
}

/** Changes the client's copies of the two accounts, which the caller then writes back. */
export function moveMoney(payer: AccountBalance, payee: AccountBalance, amount: number): void {
  if (payer.balance < amount) throw new Error(`${payer.id} is overdrawn`);
  payer.balance -= amount;
  payee.balance += amount;
}
