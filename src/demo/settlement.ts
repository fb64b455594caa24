/** Settles payment orders in a space, one transaction each, and checks the books. It uses only the public API. */
import { type EntryType, type Space, defineType, gte } from '../index.js';
import type { Name, Order } from './orders.js';

export interface Balance {
  id: Name;
  cents: number;
}

// An order lives with its account. So its commit is local if the bank is there too, and two-phase if not.
const Orders = defineType<Order>('Order', { id: 'id', routing: 'account', fields: { cents: 'number' } });
const Accounts = defineType<Balance>('Account', { id: 'id', fields: { cents: 'number' } });
const Banks = defineType<Balance>('Bank', { id: 'id', fields: { cents: 'number' } });

const BATCH = 1000;

/** Opens each account with exactly what it owes, and each bank with nothing. */
export async function load(space: Space, orders: readonly Order[]): Promise<void> {
  async function writeAll<T>(type: EntryType<T, boolean, T>, entries: readonly T[]): Promise<void> {
    for (let at = 0; at < entries.length; at += BATCH)
      await space.writeMultiple(type, entries.slice(at, at + BATCH));
  }
  await writeAll(
    Accounts,
    Array.from(totalsBy('account', orders), ([id, cents]) => ({ id, cents })),
  );
  await writeAll(
    Banks,
    Array.from(totalsBy('bank', orders), ([id]) => ({ id, cents: 0 })),
  );
  await writeAll(Orders, orders);
}

/** Settles all orders with concurrent workers, and returns how many commits there were of each kind. */
export async function settle(space: Space, workers: number): Promise<{ local: number; distributed: number }> {
  const commits = { local: 0, distributed: 0 };
  const settleOne = (): Promise<keyof typeof commits | undefined> =>
    space.transaction(async (tx) => {
      const order = await tx.take(Orders, {});
      if (!order) return undefined;
      const { account, bank, cents } = order;
      await tx.change(
        Accounts,
        { id: account, cents: gte(cents) },
        { $inc: { cents: -cents } },
        { expect: 1 },
      );
      await tx.change(Banks, { id: bank }, { $inc: { cents } }, { expect: 1 });
      return tx.kind;
    });
  async function work(): Promise<void> {
    for (let kind = await settleOne(); kind; kind = await settleOne()) commits[kind]++;
  }
  await Promise.all(Array.from({ length: workers }, work));
  return commits;
}

export interface Audit {
  readonly accounts: number;
  /** The banks' balances, as the space holds them. */
  readonly banks: readonly Balance[];
  /** Where the space differs from what the orders, each settled once, would leave. */
  readonly discrepancies: readonly string[];
}

export async function audit(space: Space, orders: readonly Order[]): Promise<Audit> {
  const [unsettled, accounts, banks] = await Promise.all([
    space.count(Orders, {}),
    space.readMultiple(Accounts, {}),
    space.readMultiple(Banks, {}, { orderBy: { id: 'asc' } }),
  ]);
  const emptied = new Map(orders.map(({ account }) => [account, 0]));
  const discrepancies = [
    ...(unsettled > 0 ? [`${unsettled} orders are unsettled`] : []),
    ...differences('account', accounts, emptied),
    ...differences('bank', banks, totalsBy('bank', orders)),
  ];
  return { accounts: accounts.length, banks, discrepancies };
}

function differences(kind: string, balances: readonly Balance[], expected: Map<Name, number>): string[] {
  const actual = new Map(balances.map(({ id, cents }) => [id, cents]));
  return [...new Set([...expected.keys(), ...actual.keys()])]
    .filter((id) => actual.get(id) !== expected.get(id))
    .map((id) => `${kind} ${id} has ${actual.get(id) ?? 'no entry'}, not ${expected.get(id) ?? 'no entry'}`);
}

function totalsBy(field: 'account' | 'bank', orders: readonly Order[]): Map<Name, number> {
  const totals = new Map<Name, number>();
  for (const order of orders) totals.set(order[field], (totals.get(order[field]) ?? 0) + order.cents);
  return totals;
}
