import { type EntryType, type Operations, type Template, defineType, gte, oneOf, or } from 'tuplegrid';
import { z } from 'zod';
import { Account, Order, account, space, typeOf } from './fixtures.js';
defineType<Account>('A', {
  id: 'id',
  fields: { balance: 'number', note: 'string?' },
  indexes: [{ on: 'balance', ordered: true }, { on: ['state', 'address.city'] }],
});
await space.readById(defineType<Order>('O', { id: 'id', routing: 'id' }), 1);
// @ts-expect-error no such field
defineType<Order>('O', { id: 'key' });
// @ts-expect-error no such field
defineType<Order>('O', { id: 'id', routing: 'shap' });
// @ts-expect-error no such field
defineType<Order>('O', { id: 'id', indexes: [{ on: 'totl' }] });
// @ts-expect-error no such kind
defineType<Order>('O', { id: 'id', fields: { total: 'float' } });

const Job = defineType<{ id: string; work: number }>('Job', { id: 'id', autoId: true });
typeOf((await space.write(Job, { work: 1 })).id).is<string>(true);
await space.readById(Job, 'a');
const Keyed = defineType<{ key: string; work: number }>('Keyed', { id: 'key', autoId: true });
await space.writeMultiple(Keyed, [{ work: 1 }, { key: 'a', work: 2 }]);
// @ts-expect-error only the id may be left out
await space.write(Job, { id: 'a' });
// @ts-expect-error an update needs the id
await space.update(Job, { work: 1 });
// @ts-expect-error without autoId the id is needed
await space.write(Order, { shop: 'a', total: 1 });

const Doc = defineType<{ id: string; text: string; v?: number }>('Doc', { id: 'id', version: 'v' });
await space.update(Doc, await space.write(Doc, { id: 'a', text: '' }));

const schema = z.object({ id: z.string(), shop: z.string(), size: z.number().default(1) });
const Item = defineType('Item', { id: 'id', schema, indexes: [{ on: 'size' }] });
typeOf(await space.write(Item, { id: 'a', shop: 'a' })).is<z.output<typeof schema>>(true);
await space.readById(Item, 'a');
await space.read(Item, { size: gte(1) });
const RoutedItem = defineType('RoutedItem', { id: 'id', routing: 'shop', autoId: true, schema });
await space.write(RoutedItem, { shop: 'a' });
const VersionedItem = defineType('VersionedItem', {
  id: 'id',
  version: 'v',
  schema: schema.extend({ v: z.number().optional() }),
});
await space.write(VersionedItem, { id: 'a', shop: 'a' });
await space.readById(defineType<z.output<typeof schema>>('Named', { id: 'id', schema }), 'a');
// @ts-expect-error the wrong kind
await space.read(Item, { size: 'big' });
// @ts-expect-error a field is missing
await space.write(Item, { id: 'a' });
// @ts-expect-error a routed type needs its routing value
await space.readById(RoutedItem, 'a');
// @ts-expect-error the schema has no such field
defineType('Item', { id: 'key', schema });

const Loose = defineType('Loose', { id: 'id', indexes: [{ on: 'a.b' }], fields: { n: 'number' } });
typeOf(await space.write(Loose, { id: 1, any: { thing: [1] } })).is<Record<string, unknown>>(true);
await space.write(Loose, { ...account });
await space.readById(Loose, 1);
await space.readMultiple(Loose, or({ 'a.b': gte(1) }, { c: null }), { orderBy: { c: 'asc' }, select: ['c'] });
await space.change(
  Loose,
  { a: 1 },
  { $inc: { n: 1 }, $set: { 'a.b': 'c' }, $push: { list: 1 }, $unset: ['d'] },
);
await space.aggregate(Loose, {}, { groupBy: 'a', sum: 'n' });
// @ts-expect-error a routed type needs its routing value
await space.readById(defineType('Loose', { id: 'id', routing: 'shop' }), 1);

type Shape = { id: number; kind: 'circle'; radius: number } | { id: number; kind: 'square'; side: number };
const Shape = defineType<Shape>('Shape', { id: 'id', indexes: [{ on: 'kind' }, { on: 'radius' }] });
await space.write(Shape, { id: 1, kind: 'circle', radius: 1 });
await space.read(Shape, { kind: oneOf('circle', 'square'), radius: gte(1) });
await space.change(Shape, { kind: 'square' }, { $inc: { side: 1 } });
await space.write(defineType<Shape>('AutoShape', { id: 'id', autoId: true }), { kind: 'square', side: 1 });
// @ts-expect-error the fields of another member
await space.write(Shape, { id: 1, kind: 'circle', side: 1 });

interface Tree {
  id: number;
  parent?: Tree;
  children: Tree[];
}
await space.read(defineType<Tree>('Tree', { id: 'id' }), { 'parent.parent.id': 1, children: [] });

type Json = string | number | boolean | null | Json[] | { [key: string]: Json };
const Event = defineType<{ id: string & { brand: 'event' }; body: Json }>('Event', { id: 'id' });
await space.read(Event, { body: { a: [1] }, 'body.a': 1, id: gte('a') });

async function drain<T>(on: Operations, type: EntryType<T>, template: Template<T>): Promise<T[]> {
  await on.count(type, {});
  return on.takeMultiple(type, template);
}
const save = <T>(type: EntryType<T>, entry: T): Promise<T> => space.write(type, entry);
const load = <T>(type: EntryType<T>, id: string): Promise<T | null> => space.readById(type, id);
const byId = <T extends { id: string }>(type: EntryType<T>, id: string) => space.readByIds(type, [id]);
typeOf(await drain(space, Account, { balance: gte(1) })).is<Account[]>(true);
typeOf(await space.transaction((tx) => drain(tx, Order, {}))).is<Order[]>(true);
typeOf(await save(Account, account)).is<Account>(true);
await Promise.all([load(Job, 'a'), load(Item, 'a'), byId(Account, 'a'), drain(space, Loose, {})]);
for (const type of [Account, Order, Job]) await space.clear<unknown>(type, {});
export const types: EntryType<unknown>[] = [Account, Order, Job, Item, Loose];
