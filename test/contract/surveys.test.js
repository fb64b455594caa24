import { expect } from 'chai';
import { ReadModifiers, gte, lt } from 'tuplegrid';
import { freshType, onEveryBackend } from '../support/backends.js';
import { rejection } from '../support/waiting.js';

const SALES = Array.from({ length: 30 }, (_, id) => ({
  id,
  shop: 'abc'[id % 3],
  amount: (id * 7) % 30,
  by: { name: `n${id}`, age: id },
}));
const BY_AMOUNT = SALES.toSorted((a, b) => b.amount - a.amount);

async function collect(iterable) {
  const all = [];
  for await (const item of iterable) all.push(item);
  return all;
}

onEveryBackend('reading many entries', (context) => {
  let space, Sale;
  beforeEach(async () => {
    [space, Sale] = [context.space, freshType()];
    await space.writeMultiple(Sale, SALES);
  });

  it('orders, limits and selects across partitions', async () => {
    const tx = await space.begin();
    for (const reader of [space, tx]) {
      const read = (options) => reader.readMultiple(Sale, {}, options);
      expect(await read({ orderBy: { amount: 'desc' }, limit: 5 })).to.deep.equal(BY_AMOUNT.slice(0, 5));
      expect(
        await read({ orderBy: { shop: 'desc', 'by.age': 'asc' }, limit: 2, select: ['by.name', 'missing'] }),
      ).to.deep.equal([{ by: { name: 'n2' } }, { by: { name: 'n5' } }]);
      expect(await read({ limit: 7 })).to.have.length(7);
      expect(await read({ limit: 0 })).to.deep.equal([]);
    }
  });

  it('sorts absent values first, and then by kind', async () => {
    const Mixed = freshType();
    const sorted = [undefined, false, NaN, -1, 2, 1n, '', 'a', new Date(0), Uint8Array.of(1), [0], {}];
    await space.writeMultiple(Mixed, sorted.map((value, id) => ({ id, value })).reverse());
    const found = await space.readMultiple(Mixed, {}, { orderBy: { value: 'asc' } });
    expect(found.map(({ value }) => value)).to.deep.equal(sorted);
  });

  it('takes the first of all partitions, and passes over locked ones', async () => {
    const top = { orderBy: { amount: 'desc' }, limit: 4 };
    const tx = await space.begin();
    expect(await tx.takeMultiple(Sale, {}, top)).to.deep.equal(BY_AMOUNT.slice(0, 4));
    expect(await space.takeMultiple(Sale, {}, top)).to.deep.equal(BY_AMOUNT.slice(4, 8));
    await tx.abort();
    expect(await space.count(Sale, {})).to.equal(26);
  });

  it('refuses bad options by name', async () => {
    for (const [options, code, message] of [
      [{ orderBy: { amount: 'up' } }, 'INVALID_QUERY', /amount.*"up"/],
      [{ select: [] }, 'INVALID_QUERY', /select/],
      [{ select: [7] }, 'INVALID_QUERY', /select/],
      [{ limit: -1 }, 'INVALID_ARGUMENT', /limit/],
      [{ order: {} }, 'INVALID_ARGUMENT', /order/],
    ]) {
      expect((await rejection(space.readMultiple(Sale, {}, options), code)).message).to.match(message);
    }
    await rejection(collect(space.iterate(Sale, {}, { batch: 0 })), 'INVALID_ARGUMENT');
    await rejection(collect(space.iterate(Sale, { id: undefined })), 'INVALID_QUERY');
    await rejection(space.aggregate(Sale, {}, { sum: 'a..b' }), 'INVALID_QUERY');
  });

  it('iterates over each lasting entry once, whatever is changed meanwhile', async () => {
    const seen = [];
    for await (const { id } of space.iterate(Sale, {}, { batch: 4 })) {
      seen.push(id);
      if (id >= 30) continue;
      await space.change(Sale, {}, { $inc: { amount: 1 } });
      await space.write(Sale, { id: id + 100 });
      if (id % 2 === 0) await space.takeById(Sale, id);
    }
    expect(seen.filter((id) => id < 30)).to.have.members(SALES.map(({ id }) => id));
    expect(new Set(seen).size).to.equal(seen.length);
  });

  it('iterates in a transaction over its own work, and locks what it has read', async () => {
    const tx = await space.begin();
    await tx.takeById(Sale, 0);
    await tx.write(Sale, { id: -1 });
    const found = await collect(tx.iterate(Sale, { id: lt(3) }, { batch: 1, select: ['id'] }));
    expect(found).to.have.deep.members([{ id: -1 }, { id: 1 }, { id: 2 }]);
    await rejection(space.takeById(Sale, 2, { timeout: 0 }), 'LOCK_TIMEOUT');
    expect(await collect(space.iterate(Sale, { id: lt(3) }))).to.have.deep.members(SALES.slice(0, 3));
  });

  it('stops iterating when its signal is aborted', async () => {
    const stop = new AbortController();
    const walk = space.iterate(Sale, {}, { batch: 1, signal: stop.signal });
    await walk.next();
    stop.abort('enough');
    expect(await walk.next().catch((reason) => reason)).to.equal('enough');
  });

  it('aggregates by group', async () => {
    const measures = { sum: 'id', min: 'by.name', max: 'id', avg: 'by.age' };
    expect(await space.aggregate(Sale, { id: gte(20) }, { groupBy: 'shop', ...measures })).to.deep.equal([
      { group: 'a', count: 3, sum: 72, min: 'n21', max: 27, avg: 24 },
      { group: 'b', count: 3, sum: 75, min: 'n22', max: 28, avg: 25 },
      { group: 'c', count: 4, sum: 98, min: 'n20', max: 29, avg: 24.5 },
    ]);
    expect(await space.aggregate(Sale, {})).to.deep.equal([{ group: null, count: 30 }]);
    expect(await space.aggregate(Sale, { id: -1 }, { groupBy: 'shop' })).to.deep.equal([]);
    expect(await space.aggregate(Sale, { id: -1 }, measures)).to.deep.equal([
      { group: null, count: 0, sum: 0, min: null, max: null, avg: null },
    ]);
  });

  it('sums exactly, and passes over what is not a number', async () => {
    const Term = freshType();
    const terms = [1e100, 1, -1e100, 1, 'x', null, 2n ** 70n, 1n];
    await space.writeMultiple(
      Term,
      terms.map((value, id) => ({ id, value, big: id > 5 || undefined })),
    );
    const [numbers, bigints] = await space.aggregate(
      Term,
      {},
      { groupBy: 'big', sum: 'value', avg: 'value' },
    );
    expect(numbers).to.deep.equal({ group: null, count: 6, sum: 2, avg: 0.5 });
    expect(bigints).to.include({ group: true, sum: 2n ** 70n + 1n });
  });

  it('aggregates what the reader is entitled to see', async () => {
    const tx = await space.begin();
    await tx.change(Sale, {}, { $inc: { amount: 1 } });
    const sum = async (reader, options) =>
      (await reader.aggregate(Sale, {}, { sum: 'amount', ...options }))[0].sum;
    expect(await sum(space)).to.equal(435);
    expect(await sum(tx)).to.equal(465);
    expect(await sum(space, { modifiers: ReadModifiers.DIRTY_READ })).to.equal(465);
    await rejection(sum(space, { modifiers: ReadModifiers.REPEATABLE_READ, timeout: 0 }), 'LOCK_TIMEOUT');
  });
});
