// Transfers that each leave a receipt, so that the balances can be checked against what was reported.
import { defineType } from 'tuplegrid';

export const Account = defineType('Account', { id: 'id' });
export const Receipt = defineType('Receipt', { id: 'id' });
export const ACCOUNTS = 24;
export const OPENING_BALANCE = 1000;

/** Gives a function that draws whole numbers below its argument. */
export function seeded(seed) {
  let state = seed >>> 0;
  return (below) => Math.floor(((state = (Math.imul(state, 1664525) + 1013904223) >>> 0) / 2 ** 32) * below);
}

/** Gives `committed`, `aborted` or `unknown`. */
export async function transfer(space, id, draw) {
  const from = draw(ACCOUNTS);
  const [to, amount] = [(from + 1 + draw(ACCOUNTS - 1)) % ACCOUNTS, 1 + draw(50)];
  const work = async (tx) => {
    for (const account of [from, to].sort())
      await tx.change(
        Account,
        { id: account },
        { $inc: { balance: account === to ? amount : -amount } },
        { expect: 1 },
      );
    await tx.write(Receipt, { id, from, to, amount });
  };
  try {
    await space.transaction(work, { retries: 0 });
    return 'committed';
  } catch (error) {
    if (error.code === 'OUTCOME_UNKNOWN') return 'unknown';
    if (!['TRANSACTION_ABORTED', 'UNAVAILABLE', 'LOCK_TIMEOUT', 'DEADLOCK'].includes(error.code)) throw error;
    // A cluster that is down refuses at once, and its restart needs the processor.
    await new Promise((resolve) => setTimeout(resolve, 50));
    return 'aborted';
  }
}
