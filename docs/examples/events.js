// A subscription that starts with the present matches, and a near cache.
import assert from 'node:assert/strict';
import { defineType, lt, openSpace } from 'tuplegrid';

const Stock = defineType('Stock', { id: 'sku' });
const space = await openSpace();
await space.write(Stock, { sku: 'mango', left: 2 });

const heard = [];
let restocked;
const done = new Promise((resolve) => (restocked = resolve));
const listener = ({ kind, entry }) => {
  if (kind === 'gap') return console.log('Events were missed; read the matches again.');
  heard.push(`${kind} ${entry.left}`);
  if (kind === 'unmatch') restocked();
};
const subscription = await space.notify(Stock, { left: lt(5) }, listener, { initial: true });

await space.change(Stock, { sku: 'mango' }, { $inc: { left: -1 } });
await space.change(Stock, { sku: 'mango' }, { $inc: { left: 50 } });
await done;
assert.deepEqual(heard, ['write 2', 'update 1', 'unmatch 51']);
await subscription.close();

const cache = await space.nearCache(Stock, { max: 10_000 });
assert.equal((await cache.get('mango')).left, 51);
await space.takeById(Stock, 'mango');
assert.equal(await cache.get('mango'), null);

await space.close();
