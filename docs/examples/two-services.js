// Two HTTP services share one transaction: an order and its payment commit together, or not at all.
// Each service has its own connection to the space, as it would in a process of its own.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { connect, defineType, gte, serve } from 'tuplegrid';

const Account = defineType('Account', { id: 'id' });
const Order = defineType('Order', { id: 'id' });
const Stock = defineType('Stock', { id: 'item' });

const grid = await serve({ port: 0 });

async function startService(handle) {
  const space = await connect(grid.url);
  const server = createServer(async (request, response) => {
    try {
      await handle(space, await json(request), request.headers);
      response.writeHead(204).end();
    } catch (error) {
      response.writeHead(409, { 'content-type': 'text/plain' }).end(error.message);
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const url = `http://127.0.0.1:${server.address().port}`;
  return {
    post: (body, headers) => fetch(url, { method: 'POST', headers, body: JSON.stringify(body) }),
    stop: () => Promise.all([space.close(), once(server.close(), 'close')]),
  };
}

// Payments works in its caller's transaction. A throw is a veto.
const payments = await startService((space, { customer, price }, headers) =>
  space.resume(headers['x-transaction'], (tx) =>
    tx.change(Account, { id: customer, balance: gte(price) }, { $inc: { balance: -price } }, { expect: 1 }),
  ),
);

// Orders owns the transaction. The order's id is the transaction's too, so a repeated request is charged once.
const orders = await startService(async (space, order) => {
  const place = async (tx) => {
    await tx.write(Order, order);
    const paid = await payments.post(order, { 'x-transaction': await tx.export() });
    if (!paid.ok) throw new Error(`Payment refused: ${await paid.text()}`);
    await tx.change(Stock, { item: order.item, left: gte(1) }, { $inc: { left: -1 } }, { expect: 1 });
  };
  try {
    await space.transaction(place, { id: order.id });
  } catch (error) {
    if (error.code !== 'TRANSACTION_EXISTS' || error.status !== 'committed') throw error;
  }
});

const { space } = grid;
await space.write(Account, { id: 'a', balance: 100 });
await space.write(Stock, { item: 'lamp', left: 2 });
const buy = async (id, item, price) => (await orders.post({ id, customer: 'a', item, price })).status;

assert.equal(await buy('order-1', 'lamp', 60), 204);
assert.equal(await buy('order-1', 'lamp', 60), 204); // Repeated.
assert.equal(await buy('order-2', 'lamp', 60), 409); // Payments refuses, so no order is left.
assert.equal(await buy('order-3', 'desk', 30), 409); // Paid for but not in stock, so the payment is undone.

assert.equal((await space.readById(Account, 'a')).balance, 40);
assert.equal((await space.readById(Stock, 'lamp')).left, 1);
assert.deepEqual(await space.readMultiple(Order, {}, { select: ['id'] }), [{ id: 'order-1' }]);
console.log('One order was placed, and paid for once.');

await Promise.all([orders.stop(), payments.stop()]);
await grid.close();
