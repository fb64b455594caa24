// Moving money between two accounts. A `move(from, to, amount, worker)` takes account numbers.
import { ReadModifiers, gte } from 'tuplegrid';
import { IN_FLIGHT } from '../measure/driver.js';
import { Account, OPENING_BALANCE, audit, expectEqual, idOf, load } from './accounts.js';
import { anyPair, pairApart } from './keys.js';

const EXCLUSIVE = { modifiers: ReadModifiers.EXCLUSIVE_READ_LOCK };
const ONE = { expect: 1 };

/** Keeps its own books, and at the end every balance must agree with them. */
export async function transfers(store, count, move, pick = anyPair(count)) {
  await load(store, count);
  const balances = new Int32Array(count).fill(OPENING_BALANCE);
  let made = 0;
  return {
    servers: store.servers,
    async call(worker) {
      const [from, to] = pick();
      const amount = 1 + (made++ % 9);
      await move(from, to, amount, worker);
      balances[from] -= amount;
      balances[to] += amount;
    },
    check: () => audit(store, count, (number) => balances[number]),
  };
}

export const acrossPartitions = (space, count) =>
  pairApart(count, (number) => space.partitionOf(idOf(number)));

export function settle(payer, payee, amount) {
  if (payer.balance < amount) throw new Error(`${payer.id} is overdrawn`);
  payer.balance -= amount;
  payee.balance += amount;
}

function writeBoth(tx, payer, payee, amount) {
  settle(payer, payee, amount);
  return Promise.all([tx.write(Account, payer), tx.write(Account, payee)]);
}

export const inTransaction = (space) => (from, to, amount) =>
  space.transaction(async (tx) => {
    const [payer, payee] = await Promise.all([
      tx.readById(Account, idOf(from)),
      tx.readById(Account, idOf(to)),
    ]);
    await writeBoth(tx, payer, payee, amount);
  });

export const inBatches = (space) => (from, to, amount) =>
  space.transaction(async (tx) => {
    const accounts = await tx.readByIds(Account, [idOf(from), idOf(to)]);
    settle(accounts[0], accounts[1], amount);
    await tx.writeMultiple(Account, accounts);
  });

export const withExclusiveReads = (space) => (from, to, amount) =>
  space.transaction(async (tx) => {
    const ids = [idOf(Math.min(from, to)), idOf(Math.max(from, to))];
    const accounts = await tx.readByIds(Account, ids, EXCLUSIVE);
    settle(accounts[from < to ? 0 : 1], accounts[from < to ? 1 : 0], amount);
    await tx.writeMultiple(Account, accounts);
  });

const debit = (tx, number, amount) =>
  tx.change(Account, { id: idOf(number), balance: gte(amount) }, { $inc: { balance: -amount } }, ONE);
const credit = (tx, number, amount) =>
  tx.change(Account, { id: idOf(number) }, { $inc: { balance: amount } }, ONE);

/** The README's transfer. Two that go in opposite directions deadlock. */
export const payerFirst = (space) => (from, to, amount) =>
  space.transaction(async (tx) => {
    await debit(tx, from, amount);
    await credit(tx, to, amount);
  });

/** The same two changes in the order of the ids, which can't deadlock. */
export const inIdOrder = (space) => (from, to, amount) =>
  space.transaction(async (tx) => {
    if (from < to) await debit(tx, from, amount);
    await credit(tx, to, amount);
    if (from > to) await debit(tx, from, amount);
  });

export const asAtomic = (space) => (from, to, amount) =>
  space
    .atomic()
    .change(Account, { id: idOf(from), balance: gte(amount) }, { $inc: { balance: -amount } }, ONE)
    .change(Account, { id: idOf(to) }, { $inc: { balance: amount } }, ONE)
    .commit();

/** Two round trips an attempt. A watch belongs to its connection, so each worker has one. */
export async function withWatch(redis) {
  const clients = await Promise.all(Array.from({ length: IN_FLIGHT }, redis.connect));
  return async (from, to, amount, worker) => {
    const client = clients[worker];
    const keys = [idOf(from), idOf(to)];
    for (;;) {
      const [, texts] = await Promise.all([
        client.sendCommand(['WATCH', ...keys]),
        client.sendCommand(['MGET', ...keys]),
      ]);
      const [payer, payee] = [JSON.parse(texts[0]), JSON.parse(texts[1])];
      settle(payer, payee, amount);
      const [, , applied] = await Promise.all([
        client.sendCommand(['MULTI']),
        client.sendCommand(['MSET', payer.id, JSON.stringify(payer), payee.id, JSON.stringify(payee)]),
        client.sendCommand(['EXEC']),
      ]);
      if (applied) return;
    }
  };
}

const SCRIPT = `
  local texts = redis.call('MGET', KEYS[1], KEYS[2])
  local payer, payee, amount = cjson.decode(texts[1]), cjson.decode(texts[2]), tonumber(ARGV[1])
  if payer.balance < amount then return 0 end
  payer.balance = payer.balance - amount
  payee.balance = payee.balance + amount
  redis.call('MSET', KEYS[1], cjson.encode(payer), KEYS[2], cjson.encode(payee))
  return 1`;

export async function withScript({ client }) {
  const sha = await client.scriptLoad(SCRIPT);
  return async (from, to, amount) => {
    const applied = await client.sendCommand(['EVALSHA', sha, '2', idOf(from), idOf(to), String(amount)]);
    expectEqual(applied, 1, "the script's result");
  };
}
