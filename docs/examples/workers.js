// A work queue that keeps each account's payments in order, and dead-letters one that keeps failing.
import assert from 'node:assert/strict';
import { defineType, openSpace } from 'tuplegrid';

const Payment = defineType('Payment', { id: 'id', routing: 'account', fifoGroup: 'account' });
const Failed = defineType('FailedPayment', { id: 'id' });
const Receipt = defineType('Receipt', { id: 'id', routing: 'account', fifo: true });

const space = await openSpace({ partitions: 2 });
const errors = [];
space.on('error', (error) => errors.push(error.message));

async function pay({ id, account, amount }, tx) {
  if (amount <= 0) throw new Error(`payment ${id} has no amount`);
  await tx.write(Receipt, { id, account }); // This commits together with the take.
}
const worker = space.worker(Payment, {}, pay, {
  concurrency: 8,
  maxAttempts: 2,
  backoff: 10,
  deadLetter: Failed,
});

await space.writeMultiple(Payment, [
  { id: 1, account: 'a', amount: 5 },
  { id: 2, account: 'a', amount: 0 },
  { id: 3, account: 'a', amount: 7 },
]);
await space.read(Receipt, { id: 3, account: 'a' }, { timeout: 20_000 });
await worker.stop();

const receipts = await space.readMultiple(Receipt, { account: 'a' });
assert.deepEqual(
  receipts.map(({ id }) => id),
  [1, 3],
);
assert.deepEqual(await space.readMultiple(Failed, {}), [{ id: 2, account: 'a', amount: 0 }]);
assert.equal(errors.length, 2);

await space.close();
