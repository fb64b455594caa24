// Twenty buyers race for five items. Each sale lowers the stock and records an order, or does neither.
import assert from 'node:assert/strict';
import { WriteModifiers, defineType, gte, openSpace } from 'tuplegrid';

const Stock = defineType('Stock', { id: 'sku' });
const Order = defineType('Order', { id: 'id' });

const space = await openSpace({ partitions: 3 });
await space.write(Stock, { sku: 'lamp', left: 5 });

async function buy(id) {
  try {
    await space
      .atomic()
      .change(Stock, { sku: 'lamp', left: gte(1) }, { $inc: { left: -1 } }, { expect: 1 })
      .write(Order, { id, sku: 'lamp' }, { modifiers: WriteModifiers.WRITE_ONLY })
      .commit();
    return 'sold';
  } catch (error) {
    if (error.code === 'PRECONDITION_FAILED') return 'sold out';
    throw error;
  }
}

const answers = await Promise.all(Array.from({ length: 20 }, (_, id) => buy(id)));
assert.equal(answers.filter((answer) => answer === 'sold').length, 5);
assert.equal(await space.count(Order, {}), 5);
assert.deepEqual(await space.readById(Stock, 'lamp'), { sku: 'lamp', left: 0 });
await space.close();
