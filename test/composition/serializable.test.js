import { expect } from 'chai';
import { and, gte, lt } from 'tuplegrid';
import { freshType, onEveryBackend } from '../support/backends.js';
import { isWaiting, rejection, until } from '../support/waiting.js';
import { spread } from './fixtures.js';

const SERIALIZABLE = { isolation: 'SERIALIZABLE' };
const NOW = { timeout: 0 };
const range = (from, to) => ({ n: and(gte(from), lt(to)) });

onEveryBackend('SERIALIZABLE', (context) => {
  it("doesn't make unrelated entries or ranges wait", async () => {
    const { space } = context;
    const { T, a, b, c } = spread(space);
    const [low, high] = [await space.begin(SERIALIZABLE), await space.begin(SERIALIZABLE)];
    expect(await low.count(T, range(0, 10), NOW)).to.equal(0);
    await low.write(T, { id: a, n: 5 }, NOW);
    expect(await high.readMultiple(T, range(10, 20), NOW)).to.deep.equal([]);
    await high.write(T, { id: b, n: 10 }, NOW);
    await space.write(T, { id: c, n: 20 }, NOW);
    await rejection(space.write(T, { id: c, n: 19 }, NOW), 'LOCK_TIMEOUT');
    await Promise.all([low.commit(), high.commit()]);
    await space.write(T, { id: c, n: 19 }, NOW);
  });

  const EMPTY_ANSWERS = {
    read: (tx, T) => tx.read(T, { n: 1 }),
    readIfExists: (tx, T) => tx.readIfExists(T, { n: 1 }),
    readById: (tx, T, id) => tx.readById(T, id),
    readByIds: (tx, T, id) => tx.readByIds(T, [id]),
    take: (tx, T) => tx.take(T, { n: 1 }),
    takeById: (tx, T, id) => tx.takeById(T, id),
    takeMultiple: (tx, T) => tx.takeMultiple(T, { n: 1 }),
    iterate: (tx, T) => tx.iterate(T, { n: 1 }).next(),
    clear: (tx, T) => tx.clear(T, { n: 1 }),
    change: (tx, T) => tx.change(T, { n: 1 }, { $inc: { n: 1 } }),
    aggregate: (tx, T) => tx.aggregate(T, { n: 1 }, { sum: 'n' }),
    'a failed update': (tx, T, id) => rejection(tx.update(T, { id }), 'ENTRY_NOT_FOUND'),
  };
  for (const [name, call] of Object.entries(EMPTY_ANSWERS)) {
    it(`keeps the empty answer of ${name} true until the commit`, async () => {
      const { space } = context;
      const { T, b } = spread(space);
      const tx = await space.begin(SERIALIZABLE);
      await call(tx, T, b);
      const write = space.write(T, { id: b, n: 1 });
      expect(await isWaiting(space, write)).to.equal(true);
      await tx.commit();
      await write;
    });
  }

  it('locks an ordered read with a limit only as far as its last entry', async () => {
    const { space } = context;
    const T = freshType({ id: 'id', routing: 'group' });
    const entry = (n) => ({ id: n, group: 'g', n });
    await space.writeMultiple(T, [10, 20, 30].map(entry));
    const tx = await space.begin(SERIALIZABLE);
    await tx.readMultiple(T, { group: 'g' }, { orderBy: { n: 'asc' }, limit: 2 });
    await space.write(T, entry(25), NOW);
    await rejection(space.write(T, entry(15), NOW), 'LOCK_TIMEOUT');
  });

  it('waits for a pending insert, and never reports a lock as no match', async () => {
    const { space } = context;
    const { T, b } = spread(space);
    const [writer, reader] = [await space.begin(), await space.begin(SERIALIZABLE)];
    await writer.write(T, { id: b, n: 1 });
    await rejection(reader.take(T, { n: 1 }, NOW), 'LOCK_TIMEOUT');
    await rejection(reader.read(T, { n: 1 }, NOW), 'LOCK_TIMEOUT');
    const count = reader.count(T, { n: 1 });
    expect(await isWaiting(space, count)).to.equal(true);
    await writer.commit();
    expect(await count).to.equal(1);
  });

  it("lets no phantom in by the undoing of another's failed call", async () => {
    const { space } = context;
    const { T, a, b } = spread(space);
    const [writer, holder, reader] = [
      await space.begin(),
      await space.begin(),
      await space.begin(SERIALIZABLE),
    ];
    await writer.write(T, { id: a, n: 1 });
    await holder.write(T, { id: b, n: 2 });
    const cancel = new AbortController();
    const both = writer.writeMultiple(
      T,
      [
        { id: a, n: 2 },
        { id: b, n: 2 },
      ],
      { signal: cancel.signal },
    );
    await until(async () =>
      (await space.transactions()).some(({ waitsFor }) => waitsFor.includes(holder.id)),
    );
    const first = reader.count(T, { n: 1 });
    await isWaiting(space, first);
    cancel.abort();
    await both.catch(() => {});
    await writer.commit().catch(() => {});
    expect(await reader.count(T, { n: 1 })).to.equal(await first);
  });

  it('walks over an entry that another is taking and writing anew', async () => {
    const { space } = context;
    const T = freshType({ id: 'id', routing: 'group' });
    await space.writeMultiple(
      T,
      [1, 2].map((id) => ({ id, group: 'g' })),
    );
    const [writer, reader] = [await space.begin(), await space.begin(SERIALIZABLE)];
    await writer.write(T, await writer.takeById(T, 2, { routing: 'g' }));
    const ids = [];
    const walk = (async () => {
      for await (const { id } of reader.iterate(T, { group: 'g' }, { batch: 1 })) ids.push(id);
    })();
    expect(await isWaiting(space, walk)).to.equal(true);
    await writer.commit();
    await walk;
    expect(ids).to.have.members([1, 2]);
  });

  it('finishes all of many that contend for one range, and keeps their rule', async () => {
    const { space } = context;
    const Seat = freshType();
    const book = (id) =>
      space.transaction(async (tx) => {
        const taken = await tx.count(Seat, { show: 'tonight' });
        if (taken < 10) await tx.write(Seat, { id, show: 'tonight', n: taken });
        return taken < 10;
      }, SERIALIZABLE);
    const booked = await Promise.all(Array.from({ length: 30 }, (_, id) => book(id)));
    expect(booked.filter(Boolean)).to.have.length(10);
    expect((await space.readMultiple(Seat, {})).map(({ n }) => n)).to.have.members([...Array(10).keys()]);
  });
});
