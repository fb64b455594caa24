// Templates, indexes, ordering and aggregation.
import assert from 'node:assert/strict';
import { and, contains, defineType, gte, lt, openSpace, or, parseTemplate } from 'tuplegrid';

const Product = defineType('Product', {
  id: 'sku',
  indexes: [{ on: 'price', ordered: true }, { on: 'tags' }, { on: ['aisle', 'origin.country'] }],
});

const space = await openSpace({ partitions: 2 });
await space.writeMultiple(Product, [
  { sku: 'apple', aisle: 'fruit', price: 3, tags: ['fresh'], origin: { country: 'CZ' } },
  { sku: 'mango', aisle: 'fruit', price: 8, tags: ['fresh', 'sale'], origin: { country: 'IN' } },
  { sku: 'rice', aisle: 'dry', price: 5, tags: [], origin: { country: 'IN' } },
]);

assert.equal(await space.count(Product, { price: and(gte(5), lt(9)) }), 2);
assert.equal(await space.count(Product, or({ tags: contains('sale') }, { 'origin.country': 'CZ' })), 2);
assert.equal(await space.count(Product, parseTemplate('{"price":{"$lt":5}}')), 1);

const dearest = await space.readMultiple(
  Product,
  {},
  { orderBy: { price: 'desc' }, limit: 2, select: ['sku'] },
);
assert.deepEqual(dearest, [{ sku: 'mango' }, { sku: 'rice' }]);

const plan = await space.explain(Product, { tags: contains('sale') });
assert.deepEqual(plan, { partitions: [0, 1], index: 'tags', sorts: false, candidates: 1 });

assert.deepEqual(await space.aggregate(Product, {}, { groupBy: 'aisle', avg: 'price' }), [
  { group: 'dry', count: 1, avg: 5 },
  { group: 'fruit', count: 2, avg: 5.5 },
]);

await space.change(Product, { tags: contains('sale') }, { $inc: { price: 1 }, $pull: { tags: 'sale' } });
let total = 0;
for await (const { price } of space.iterate(Product, {})) total += price;
assert.equal(total, 17);

await space.close();
