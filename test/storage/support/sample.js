// Some of every kind of state that a space keeps, and the check that it is all there.
// The stored fixtures hold this too, so `expectSample` may only ask for what they have.
import { expect } from 'chai';
import { defineType, gte } from 'tuplegrid';
import { rejection, until } from '../../support/waiting.js';

const HOUR = 3_600_000;
const ACCOUNT = { id: 'id', version: 'version', fields: { balance: 'number' } };
const Account = defineType('Account', ACCOUNT);
const Job = defineType('Job', { id: 'id', routing: 'queue', fifo: true });
const Task = defineType('Task', { id: 'id' });
const Odd = defineType('Odd', { id: 'id' });

const ODD_VALUES = [
  { id: 1, big: 2n ** 70n, negative: -(2n ** 70n), edges: [0n, 2n ** 63n, -(2n ** 63n), 2n ** 64n] },
  { id: 1n, dates: [0, -1, 1_700_000_000_123, 8.64e15, -8.64e15].map((time) => new Date(time)) },
  { id: '1', bytes: new Uint8Array([0, 255, 0xf7, 0x54, 0x47, 0x46]), none: new Uint8Array() },
  { id: '', text: '', nul: '\0a', mark: '\ufeffa', astral: '𝄞', '': null, '\ufeff': 1 },
  { id: 2n ** 70n, numbers: [0.1, -1e308, 5e-324, 2 ** 53, 2 ** 32, -(2 ** 31) - 1] },
  { id: 0.5, nested: [[], {}, [{ a: [null, true] }]], constructor: 1, toJSON: 2, __keys__: 3, escaped: [] },
  { id: 'shapes', many: Array.from({ length: 70 }, (_, at) => ({ [`f${at}`]: at })) },
];

/** Runs a worker until it has been given an entry, and gives the attempt's number. The attempt fails. */
async function failOnce(space, id) {
  let seen;
  const fail = (entry, tx, { attempt }) => {
    seen = attempt;
    void worker.stop();
    throw new Error('not this time');
  };
  const worker = space.worker(Task, { id }, fail, { backoff: 0 });
  await until(() => seen, 'an attempt');
  await worker.stop();
  return seen;
}

export async function writeSample(space) {
  space.on('error', () => {});
  const accounts = Array.from({ length: 6 }, (_, id) => ({ id, balance: 100 }));
  await space.writeMultiple(Account, accounts);
  await space.count(defineType('Account', { ...ACCOUNT, indexes: [{ on: 'balance', ordered: true }] }), {});
  await space.transaction(
    async (tx) => {
      await tx.change(Account, { id: 0 }, { $inc: { balance: -40 } });
      for (const id of [1, 2, 3, 4]) await tx.change(Account, { id }, { $inc: { balance: 10 } });
    },
    { id: 'payday' },
  );
  await space.takeById(Account, 5);
  const undone = await space.begin({ id: 'undone' });
  await undone.clear(Account, {});
  await undone.abort();

  for (const id of [5, 3, 9, 1, 7]) await space.write(Job, { id, queue: 'q' });
  await space.write(Job, { id: 5, queue: 'q', note: 'keeps its place' });
  await space.takeById(Job, 3, { routing: 'q' });
  await space.write(Job, { id: 3, queue: 'q' });

  await space.writeMultiple(Odd, ODD_VALUES);
  await rejection(space.write(Odd, { id: 'map', map: new Map() }), 'INVALID_ENTRY');
  await rejection(space.write(Odd, JSON.parse('{"id":"proto","__proto__":1}')), 'INVALID_ENTRY');

  await space.write(Task, { id: 'tried' });
  await failOnce(space, 'tried');
  await failOnce(space, 'tried');
  await space.write(Task, { id: 'leased' }, { lease: HOUR });
}

export async function expectSample(space) {
  space.on('error', () => {});
  // These come first, with types that say less than those stored.
  const Bare = defineType('Account', { id: 'id' });
  await rejection(space.count(defineType('Account', { id: 'balance' }), {}), 'TYPE_CONFLICT');
  await rejection(space.write(Bare, { id: 9, balance: 'plenty' }), 'INVALID_ENTRY');
  expect(await space.explain(Bare, { balance: gte(105) })).to.include({ index: 'balance' });

  expect(await space.readMultiple(Account, {}, { orderBy: { id: 'asc' } })).to.deep.equal(
    [60, 110, 110, 110, 110].map((balance, id) => ({ id, balance, version: 2 })),
  );
  expect(await space.count(Account, { balance: gte(105) })).to.equal(4);
  await rejection(space.write(Account, { id: 0, balance: 0, version: 1 }), 'VERSION_CONFLICT');
  expect(await space.write(Account, { id: 0, balance: 0, version: 2 })).to.include({ version: 3 });

  expect(await space.outcome('payday')).to.equal('committed');
  expect(await rejection(space.begin({ id: 'payday' }), 'TRANSACTION_EXISTS')).to.include({
    status: 'committed',
  });
  await (await space.begin({ id: 'undone' })).abort();

  await space.write(Job, { id: 0, queue: 'q' });
  expect((await space.takeMultiple(Job, { queue: 'q' })).map(({ id }) => id)).to.deep.equal([
    5, 9, 1, 7, 3, 0,
  ]);

  expect(
    await space.readByIds(
      Odd,
      ODD_VALUES.map(({ id }) => id),
    ),
  ).to.deep.equal(ODD_VALUES);
  expect(await space.count(Odd, {})).to.equal(ODD_VALUES.length);

  expect(await space.readById(Task, 'leased')).to.deep.equal({ id: 'leased' });
  expect(await failOnce(space, 'tried')).to.equal(3);
}
