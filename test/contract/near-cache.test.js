import { expect } from 'chai';
import { freshType, idsOn, onEveryBackend } from '../support/backends.js';
import { rejection, until } from '../support/waiting.js';

onEveryBackend('a near cache', (context) => {
  let space, Price, cache;
  beforeEach(async () => {
    [space, Price] = [context.space, freshType()];
    await space.write(Price, { id: 1, n: 0 });
    cache = await space.nearCache(Price, { max: 3 });
  });

  it('gives copies, remembers absence, and holds no more than max', async () => {
    (await cache.get(1)).n = 'spoilt';
    (await cache.get(1)).n = 'spoilt';
    expect([await cache.get(1), await cache.get('1'), cache.size]).to.deep.equal([{ id: 1, n: 0 }, null, 2]);
    for (const id of [2, 3, 4]) await cache.get(id);
    expect(cache.size).to.equal(3);
  });

  it("shows its handle's own changes at once", async () => {
    const [far] = idsOn(space, space.partitionOf(1) + 1, 1, 2);
    const changes = [
      (n) => space.write(Price, { id: 1, n }),
      (n) => space.writeMultiple(Price, [{ id: 1, n }, { id: far }]),
      (n) => space.change(Price, {}, { $set: { n } }),
      (n) => space.atomic().write(Price, { id: 1, n }).commit(),
      (n) => space.atomic().write(Price, { id: far }).write(Price, { id: 1, n }).commit(),
      (n) => space.transaction((tx) => tx.write(Price, { id: 1, n })),
      (n) => space.transactional(() => space.change(Price, {}, { $set: { n } })),
    ];
    for (const [at, change] of changes.entries()) {
      await cache.get(1);
      await change(at + 1);
      expect(await cache.get(1), String(change)).to.include({ n: at + 1 });
    }
    const [, afterTake] = await Promise.all([space.takeById(Price, 1), cache.get(1)]);
    expect(afterTake).to.equal(null);
  });

  it('keeps no stale value from a read that races a change', async () => {
    for (let n = 1; n <= 30; n++) {
      await space.renew(Price, 1, Infinity);
      await Promise.all([cache.get(1), space.write(Price, { id: 1, n })]);
      expect(await cache.get(1)).to.include({ n });
    }
  });

  it('shows only what is committed, without waiting for locks', async () => {
    for (const [ending, n] of [
      ['abort', 0],
      ['commit', 1],
    ]) {
      const tx = await space.begin();
      await tx.write(Price, { id: 1, n: 1 });
      expect(await cache.get(1, { timeout: 0 })).to.include({ n: 0 });
      await tx[ending]();
      expect(await cache.get(1)).to.include({ n });
    }
  });

  it('forgets an entry that expires', async () => {
    await space.renew(Price, 1, 30);
    await cache.get(1);
    await until(async () => (await space.count(Price, {})) === 0);
    expect(await cache.get(1)).to.equal(null);
  });

  it('tells entries apart by routing value', async () => {
    const Line = freshType({ id: 'id', routing: 'order' });
    const lines = await space.nearCache(Line, { max: 9 });
    await space.write(Line, { id: 1, order: 'a' });
    expect(await lines.get(1, { routing: 'a' })).to.deep.equal({ id: 1, order: 'a' });
    expect(await lines.get(1, { routing: 'b' })).to.equal(null);
    await rejection(lines.get(1), 'INVALID_ARGUMENT');
  });

  it('refuses bad arguments, and use after closing', async () => {
    for (const options of [undefined, {}, { max: 0 }])
      await rejection(space.nearCache(Price, options), 'INVALID_ARGUMENT');
    await cache.get(1);
    const signal = AbortSignal.abort('no');
    expect(await cache.get(1, { signal }).catch((reason) => reason)).to.equal('no');
    await cache.close();
    await rejection(cache.get(1), 'CLOSED');
    await space.close();
    await rejection(space.nearCache(Price, { max: 1 }), 'CLOSED');
  });
});
