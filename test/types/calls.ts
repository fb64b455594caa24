import {
  type Changes,
  ReadModifiers,
  SpaceError,
  WriteModifiers,
  defineType,
  gte,
  openSpace,
} from 'tuplegrid';
import { Account, Order, account, space, typeOf } from './fixtures.js';
{
  const Account = defineType<{ id: string; balance: number }>('Account', { id: 'id' });
  await using space = await openSpace();
  await space.writeMultiple(Account, [
    { id: 'a', balance: 100 },
    { id: 'b', balance: 0 },
  ]);
  await space.transaction(async (tx) => {
    await tx.change(Account, { id: 'a', balance: gte(30) }, { $inc: { balance: -30 } }, { expect: 1 });
    await tx.change(Account, { id: 'b' }, { $inc: { balance: 30 } }, { expect: 1 });
  });
  await using tx = await space.begin({ isolation: 'SERIALIZABLE' });
  await tx.renew(1000);
  await tx.renew(Account, 'a', 1000);
  await tx.commit({ timeout: 1 }).catch((error) => error instanceof SpaceError && error.code === 'DEADLOCK');
}

typeOf(await space.write(Account, account, { modifiers: WriteModifiers.WRITE_ONLY })).is<Account>(true);
typeOf(await space.take(Account, {}, { timeout: 1 })).is<Account | null>(true);
typeOf(await space.readByIds(Account, ['a'])).is<(Account | null)[]>(true);
typeOf(
  await space.readById(Order, 1, { routing: 'a', modifiers: ReadModifiers.DIRTY_READ }),
).is<Order | null>(true);
typeOf(await space.transaction((tx) => tx.count(Account, {}))).is<number>(true);
for await (const order of space.iterate(Order, {})) typeOf(order).is<Order>(true);
// @ts-expect-error a field is missing
await space.write(Order, { id: 1, shop: 'a' });
// @ts-expect-error no such field
await space.write(Order, { id: 1, shop: 'a', total: 1, totl: 1 });
// @ts-expect-error the wrong kind
await space.writeMultiple(Order, [{ id: '1', shop: 'a', total: 1 }]);
// @ts-expect-error a modifier for reads
await space.write(Account, account, { modifiers: ReadModifiers.DIRTY_READ });
// @ts-expect-error no such option
await space.take(Account, {}, { timout: 1 });
// @ts-expect-error a routed type needs its routing value
await space.readById(Order, 1);
// @ts-expect-error a routed type needs its routing value
await space.takeById(Order, 1, { timeout: 1 });
// @ts-expect-error a routed type needs its routing value
await space.readByIds(Order, [1]);
// @ts-expect-error a routed type needs its routing value
await space.renew(Order, 1, 1000);
// @ts-expect-error an object is no id
await space.readById(Account, account);

const change = (changes: Changes<Account>) => space.change(Account, {}, changes);
await change({ $set: { state: 'closed', note: null, 'address.geo.lat': 1, tags: ['a'], 'extra.a': 1 } });
await change({ $inc: { balance: 1, credit: 1n, 'scores.chess': 1 }, $unset: ['note', 'address.geo'] });
await change({
  $push: { tags: 'a', lines: { sku: 'a', count: 1 } },
  $pull: { tags: 'b' },
  $unset: { note: true },
});
export const patch = (partial: Partial<Account>) => change({ $set: partial });
// @ts-expect-error no such field
await change({ $set: { balanse: 1 } });
// @ts-expect-error not one of the literals
await change({ $set: { state: 'gone' } });
// @ts-expect-error a condition is no value
await change({ $set: { balance: gte(1) } });
// @ts-expect-error text can't be raised
await change({ $inc: { note: 1 } });
// @ts-expect-error a number is no bigint
await change({ $inc: { credit: 1 } });
// @ts-expect-error not an array
await change({ $push: { balance: 1 } });
// @ts-expect-error an element of another kind
await change({ $pull: { tags: 1 } });
// @ts-expect-error no such field
await change({ $unset: ['balanse'] });
// @ts-expect-error an operator is needed
await change({ balance: 1 });

await space.takeMultiple(Account, {}, { limit: 1, orderBy: { balance: 'desc', 'address.city': 'asc' } });
const [cut] = await space.readMultiple(
  Account,
  {},
  { select: ['id', 'address.city'], orderBy: { id: 'asc' } },
);
typeOf(cut).is<{ id: string; address: { city: string } }>(true);
const [row] = await space.aggregate(Account, {}, { groupBy: 'state', sum: 'balance', max: 'opened' });
typeOf(row).is<{ group: 'open' | 'closed'; count: number; sum: number; max: Date | null }>(true);
typeOf(await space.aggregate(Account, {})).is<{ group: null; count: number }[]>(true);
// @ts-expect-error no such field
await space.readMultiple(Account, {}, { orderBy: { balanse: 'asc' } });
// @ts-expect-error no such direction
await space.takeMultiple(Account, {}, { orderBy: { balance: 'down' } });
// @ts-expect-error no such field
await space.readMultiple(Account, {}, { select: ['balanse'] });
// @ts-expect-error a take gives whole entries
await space.takeMultiple(Account, {}, { select: ['id'] });
// @ts-expect-error no such field
await space.aggregate(Account, {}, { groupBy: 'stat' });
// @ts-expect-error text has no sum
await space.aggregate(Account, {}, { sum: 'state' });
// @ts-expect-error no such option beside a good one
await space.aggregate(Account, {}, { sum: 'balance', groupby: 'state' });

const counted = await space.snapshot(async (view) => {
  typeOf(await view.readById(Order, 1, { routing: 'shop' })).is<Order | null>(true);
  // @ts-expect-error A view only reads.
  await view.take(Account, {});
  return view.count(Account, { balance: gte(0) });
});
typeOf(counted).is<number>(true);
