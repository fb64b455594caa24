// Small steps that the contract tests share.
import { expect } from 'chai';
import { idsOn } from './backends.js';
import { isWaiting, until } from './waiting.js';

export const FOREVER = { timeout: Infinity };

/** Three ids, each on a partition of its own if there are that many. */
export const spread = (space) =>
  [0, 1, 2].map((partition) => idsOn(space, partition, 1, 100 * partition + 1)[0]);

export const byId = (entries) => entries.toSorted((a, b) => a.id - b.id);

export async function expectWaiting(space, call) {
  expect(await isWaiting(space, call), 'the call waits').to.equal(true);
}

/** No transaction is open anywhere, so nothing is locked. */
export const atRest = (space) =>
  until(async () => (await space.transactions()).length === 0, 'all transactions to end');
