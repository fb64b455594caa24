// A guarded transaction that is sent whole, on a type that Zod validates, and an entry with a lease.
import assert from 'node:assert/strict';
import { defineType, gte, openSpace } from 'tuplegrid';
import { z } from 'zod';

const Stock = defineType('Stock', { id: 'sku', fields: { left: 'number' } });
const Hold = defineType('Hold', {
  id: 'cart',
  routing: 'sku', // It lives with its stock, so a reservation is one round trip.
  schema: z.object({ cart: z.string(), sku: z.string(), count: z.number().int().positive() }),
});

const space = await openSpace({ partitions: 3 });
await space.write(Stock, { sku: 'mango', left: 3 });

const reserve = (cart, sku, count) =>
  space
    .atomic()
    .write(Hold, { cart, sku, count }, { lease: 60_000 })
    .change(Stock, { sku, left: gte(count) }, { $inc: { left: -count } }, { expect: 1 })
    .commit();

assert.deepEqual(await reserve('a', 'mango', 2), [{ cart: 'a', sku: 'mango', count: 2 }, 1]);
await assert.rejects(reserve('b', 'mango', 2), { code: 'PRECONDITION_FAILED' });
await assert.rejects(reserve('c', 'mango', -1), { code: 'INVALID_ENTRY' });
assert.equal(await space.count(Hold, {}), 1);

await space.renew(Hold, 'a', 600_000, { routing: 'mango' });
await space.close();
