/** The ways of making a transfer on Tuplegrid. */
import { ReadModifiers, type Space, type Transaction, gte } from 'tuplegrid';
import { Account, idOf } from './accounts.js';
import { type PairPicker, crossShardPair } from './keys.js';
import { type Transfer, assertBothFound, moveMoney } from './transfers.js';

const EXCLUSIVE = { modifiers: ReadModifiers.EXCLUSIVE_READ_LOCK };
const EXPECT_ONE = { expect: 1 };

export type SpaceTransfer = (space: Space) => Transfer;

/** Picks two accounts that are on different partitions. */
export const acrossPartitions = (space: Space, count: number): PairPicker =>
  crossShardPair(count, (number) => space.partitionOf(idOf(number)));

/** Sends two reads together, and then two writes. */
export const entryByEntry: SpaceTransfer = (space) => (from, to, amount) =>
  space.transaction(async (tx) => {
    const accounts = await Promise.all([tx.readById(Account, idOf(from)), tx.readById(Account, idOf(to))]);
    assertBothFound(accounts);
    const [payer, payee] = accounts;
    moveMoney(payer, payee, amount);
    await Promise.all([tx.write(Account, payer), tx.write(Account, payee)]);
  });

/** Reads both accounts in one call, and writes both in another. */
export const batched: SpaceTransfer = (space) => (from, to, amount) =>
  space.transaction(async (tx) => {
    const accounts = await tx.readByIds(Account, [idOf(from), idOf(to)]);
    assertBothFound(accounts);
    moveMoney(accounts[0], accounts[1], amount);
    await tx.writeMultiple(Account, accounts);
  });

/** Locks both accounts as it reads them, always in the same order, so that transfers can't deadlock. */
export const withExclusiveReads: SpaceTransfer = (space) => (from, to, amount) =>
  space.transaction(async (tx) => {
    const ids = [idOf(Math.min(from, to)), idOf(Math.max(from, to))];
    const accounts = await tx.readByIds(Account, ids, EXCLUSIVE);
    assertBothFound(accounts);
    moveMoney(accounts[from < to ? 0 : 1], accounts[from < to ? 1 : 0], amount);
    await tx.writeMultiple(Account, accounts);
  });

const debit = (tx: Transaction, number: number, amount: number) =>
  tx.change(Account, { id: idOf(number), balance: gte(amount) }, { $inc: { balance: -amount } }, EXPECT_ONE);
const credit = (tx: Transaction, number: number, amount: number) =>
  tx.change(Account, { id: idOf(number) }, { $inc: { balance: amount } }, EXPECT_ONE);

/** This is the README's transfer. Two that go in opposite directions can deadlock. */
export const payerFirst: SpaceTransfer = (space) => (from, to, amount) =>
  space.transaction(async (tx) => {
    await debit(tx, from, amount);
    await credit(tx, to, amount);
  });

/** Makes the same two changes as `payerFirst`, but in the order of the ids, so that transfers can't deadlock. */
export const inIdOrder: SpaceTransfer = (space) => (from, to, amount) =>
  space.transaction(async (tx) => {
    if (from < to) await debit(tx, from, amount);
    await credit(tx, to, amount);
    if (from > to) await debit(tx, from, amount);
  });

/** Sends both changes together, as the steps of one `atomic()`. */
export const asAtomic: SpaceTransfer = (space) => (from, to, amount) =>
  space
    .atomic()
    .change(Account, { id: idOf(from), balance: gte(amount) }, { $inc: { balance: -amount } }, EXPECT_ONE)
    .change(Account, { id: idOf(to) }, { $inc: { balance: amount } }, EXPECT_ONE)
    .commit();
