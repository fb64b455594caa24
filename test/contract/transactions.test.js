import { expect } from 'chai';
import { freshType, idsOn, onEveryBackend } from '../support/backends.js';
import { FOREVER, atRest, expectWaiting, spread } from '../support/scenes.js';
import { rejection, until } from '../support/waiting.js';

onEveryBackend('transactions', (context) => {
  let space, Thing, ids;
  const values = async () => (await space.readByIds(Thing, ids, { timeout: 0 })).map((entry) => entry?.n);
  const bump = (on, id, options) => on.change(Thing, { id }, { $inc: { n: 1 } }, options);
  beforeEach(async () => {
    ({ space } = context);
    Thing = freshType();
    ids = spread(space);
    await space.writeMultiple(
      Thing,
      ids.map((id) => ({ id, n: 0 })),
    );
  });

  for (const [end, status, result] of [
    ['commit', 'committed', [1, undefined, 7]],
    ['abort', 'aborted', [0, 0, 0]],
    [Symbol.asyncDispose, 'aborted', [0, 0, 0]],
  ]) {
    it(`is ${status} everywhere after ${String(end)}, and takes no more calls`, async () => {
      const tx = await space.begin();
      await bump(tx, ids[0]);
      expect(tx).to.include({ status: 'active', kind: 'local' });
      await tx.takeById(Thing, ids[1]);
      expect(tx.kind).to.equal(space.partitions > 1 ? 'distributed' : 'local');
      await tx.takeById(Thing, ids[2]);
      await tx.write(Thing, { id: ids[2], n: 7 }, { modifiers: 'WRITE_ONLY' });
      await tx[end]();
      expect(await values()).to.deep.equal(result);
      await tx[Symbol.asyncDispose]();
      expect(tx.status).to.equal(status);
      await rejection(tx.count(Thing, {}), 'TRANSACTION_ENDED');
      await rejection(tx.commit(), 'TRANSACTION_ENDED');
      if (status === 'committed') await rejection(tx.abort(), 'TRANSACTION_ENDED');
      await atRest(space);
    });
  }

  it('waits at commit for the calls in flight, and aborts if one fails', async () => {
    const [holder, tx, doomed] = [await space.begin(), await space.begin(), await space.begin()];
    await bump(holder, ids[0]);
    const done = Promise.all([bump(tx, ids[0]), bump(tx, ids[1]), tx.commit()]);
    await expectWaiting(space, done);
    await holder.commit();
    await done;
    await Promise.all([
      bump(doomed, ids[2]),
      rejection(doomed.update(Thing, { id: 0 }), 'ENTRY_NOT_FOUND'),
      rejection(doomed.commit(), 'TRANSACTION_ABORTED'),
    ]);
    expect(await values()).to.deep.equal([2, 1, 0]);
  });

  it('ends its waiting calls when it is aborted', async () => {
    const tx = await space.begin();
    const takes = [{ id: 0 }, { n: 9 }].map((template) => tx.take(Thing, template, FOREVER));
    await expectWaiting(space, Promise.race(takes));
    await Promise.all([tx.abort(), ...takes.map((take) => rejection(take, 'TRANSACTION_ENDED'))]);
    await space.write(Thing, { id: 0, n: 9 });
    expect(await space.takeById(Thing, 0, { timeout: 0 })).to.include({ n: 9 });
    await atRest(space);
  });

  it('wakes its own waiting take with its own write', async () => {
    await space.transaction(async (tx) => {
      const take = tx.take(Thing, { n: 9 }, FOREVER);
      await expectWaiting(space, take);
      await tx.write(Thing, { id: ids[1], n: 9 });
      expect(await take).to.include({ id: ids[1] });
    });
    expect(await values()).to.deep.equal([0, undefined, 0]);
  });

  it('commits when the function returns, and aborts, once, when it throws', async () => {
    expect(await space.transaction(async (tx) => (await bump(tx, ids[0]), 'done'))).to.equal('done');
    let runs = 0;
    const failure = new Error('no');
    const failing = space.transaction(async (tx) => {
      runs++;
      await Promise.all([bump(tx, ids[0]), bump(tx, ids[1]), bump(space, ids[2])]);
      throw failure;
    });
    expect(await failing.catch((error) => error)).to.equal(failure);
    expect([runs, await values()]).to.deep.equal([1, [1, 0, 1]]);
  });

  it('counts to 100 with 100 concurrent transactions that read and raise a counter', async () => {
    const raise = async (tx) => {
      const { id, n } = await tx.readById(Thing, ids[0], FOREVER);
      await tx.write(Thing, { id, n: n + 1 }, FOREVER);
    };
    await Promise.all(Array.from({ length: 100 }, () => space.transaction(raise)));
    expect(await values()).to.deep.equal([100, 0, 0]);
  });

  it('fails one that stalls past its lease, and lets another do its job', async () => {
    const [a, b] = [await space.begin(), await space.begin()];
    await a.takeById(Thing, ids[0]);
    await bump(a, ids[1]);
    await a.renew(20);
    expect(await b.take(Thing, { id: ids[0] }, FOREVER)).to.not.equal(null);
    await bump(b, ids[1]);
    await b.commit();
    expect((await rejection(a.commit(), 'TRANSACTION_ABORTED')).message).to.include('lease');
    expect(await values()).to.deep.equal([undefined, 1, 0]);
  });

  it('outlives its first lease if it is renewed', async () => {
    const renewed = await space.begin({ lease: 400 });
    await Promise.all([bump(renewed, ids[0]), bump(renewed, ids[1]), renewed.renew(60_000)]);
    const witness = await space.begin({ lease: 450 });
    await until(() => witness.status === 'aborted');
    await renewed.commit();
    expect(await values()).to.deep.equal([1, 1, 0]);
  });

  it('keeps a local transaction to one partition', async () => {
    const tx = await space.begin({ local: true });
    await bump(tx, ids[1]);
    await tx.write(Thing, { id: idsOn(space, 1, 1, 1000)[0] });
    const calls = [
      () => tx.readById(Thing, ids[0]),
      () => tx.count(Thing, {}),
      () => tx.readByIds(Thing, ids),
    ];
    calls.push(
      () => tx.take(Thing, { n: 9 }),
      () => tx.clear(Thing, { n: 9 }),
      () => bump(tx, ids[2]),
    );
    for (const call of calls) await (space.partitions > 1 ? rejection(call(), 'CROSS_PARTITION') : call());
    await tx.commit();
    expect([tx.kind, await values()]).to.deep.equal(['local', [0, 1, space.partitions > 1 ? 0 : 1]]);
  });

  describe('deadlocks', () => {
    /** Transactions from oldest to youngest, each having done `first` with its index. */
    async function beginEach(count, first) {
      const txs = [];
      while (txs.length < count) txs.push(await space.begin());
      for (const [at, tx] of txs.entries()) await first(tx, at);
      return txs;
    }
    const fate = (tx, call) =>
      call
        .then(() => tx.commit())
        .then(
          () => 'committed',
          ({ code }) => code,
        );

    it('has none among exclusive readByIds calls that agree on an order', async () => {
      const keys = idsOn(space, 0, 2, 1000);
      await space.writeMultiple(
        Thing,
        keys.map((id) => ({ id, n: 0 })),
      );
      const exclusive = { modifiers: 'EXCLUSIVE_READ_LOCK', ...FOREVER };
      const [a, b] = await beginEach(2, (tx, at) => at === 0 && tx.readById(Thing, keys[0], exclusive));
      const waiting = fate(b, b.readByIds(Thing, keys, exclusive));
      await expectWaiting(space, waiting);
      const fates = [fate(a, a.readByIds(Thing, keys, exclusive)), waiting];
      expect(await Promise.all(fates)).to.deep.equal(['committed', 'committed']);
    });

    for (const where of ['one partition', 'several']) {
      describe(`on ${where}`, () => {
        let keys;
        beforeEach(async () => {
          keys = where === 'several' ? ids : idsOn(space, 0, 3, 1000);
          await space.writeMultiple(
            Thing,
            keys.map((id) => ({ id, n: 0, k: 1 })),
          );
        });

        for (const order of [
          [0, 1],
          [1, 0],
          [2, 0, 1],
        ]) {
          it(`aborts only the youngest when they close a cycle in the order ${order}`, async () => {
            const { length } = order;
            const txs = await beginEach(length, (tx, at) => bump(tx, keys[at]));
            const fates = [];
            for (const at of order) {
              fates[at] = fate(txs[at], bump(txs[at], keys[(at + 1) % length], FOREVER));
              if (at !== order.at(-1)) await expectWaiting(space, fates[at]);
            }
            expect(await Promise.all(fates)).to.deep.equal([
              ...Array(length - 1).fill('committed'),
              'DEADLOCK',
            ]);
            expect(txs.at(-1).status).to.equal('aborted');
            await atRest(space);
          });
        }

        it('spares a younger transaction that merely waits for those in the cycle', async () => {
          const [a, b, bystander] = await beginEach(3, (tx, at) => bump(tx, keys[at]));
          const waiting = fate(bystander, bump(bystander, keys[0], FOREVER));
          await expectWaiting(space, waiting);
          const fates = [fate(a, bump(a, keys[1], FOREVER)), fate(b, bump(b, keys[0], FOREVER)), waiting];
          expect(await Promise.all(fates)).to.deep.equal(['committed', 'DEADLOCK', 'committed']);
        });

        it('finds one victim when each waits for any of the entries that the others hold', async () => {
          const txs = await beginEach(3, (tx, at) => tx.takeById(Thing, keys[at]));
          const fates = await Promise.all(
            txs.map((tx) => fate(tx, tx.takeIfExists(Thing, { k: 1 }, FOREVER))),
          );
          expect(fates.toSorted()).to.deep.equal(['DEADLOCK', 'committed', 'committed']);
          expect(fates[2]).to.equal('DEADLOCK');
        });

        it('finds none while a wait has another way out', async () => {
          const [a, b, c] = await beginEach(3, (tx, at) => tx.takeById(Thing, keys[at]));
          const fates = [
            fate(a, a.takeIfExists(Thing, { k: 1 }, FOREVER)),
            fate(b, b.readById(Thing, keys[0], FOREVER)),
          ];
          // Long enough for several searches across partitions.
          await rejection(space.readById(Thing, keys[2], { timeout: 100 }), 'LOCK_TIMEOUT');
          await c.abort();
          expect(await Promise.all(fates)).to.deep.equal(['committed', 'committed']);
        });

        it('lets a reader out of its place in a queue rather than abort anyone', async () => {
          const [a, b, writer] = await beginEach(3, (tx, at) =>
            [() => tx.readById(Thing, keys[0]), () => bump(tx, keys[1]), () => {}][at](),
          );
          const writing = fate(writer, bump(writer, keys[0], FOREVER));
          await expectWaiting(space, writing);
          const fates = [
            fate(b, b.readById(Thing, keys[0], FOREVER)),
            fate(a, bump(a, keys[1], FOREVER)),
            writing,
          ];
          expect(await Promise.all(fates)).to.deep.equal(['committed', 'committed', 'committed']);
        });

        it('runs a call outside any transaction again, rather than fail it', async () => {
          const [tx] = await beginEach(1, (each) => bump(each, keys[0]));
          const change = space.change(Thing, { k: 1 }, { $inc: { n: 10 } }, FOREVER);
          await expectWaiting(space, change);
          await bump(tx, keys[1], FOREVER);
          await tx.commit();
          expect(await change).to.equal(3);
          expect((await space.readByIds(Thing, keys)).map(({ n }) => n)).to.deep.equal([11, 11, 10]);
        });

        for (const [retries, outcome, count] of [
          [undefined, 'committed', 2],
          [0, 'DEADLOCK', 1],
        ]) {
          it(`runs the victim's function ${retries === 0 ? 'once with retries: 0' : 'again'}`, async () => {
            const [elder] = await beginEach(1, (tx) => bump(tx, keys[0]));
            let [runs, elderFate] = [0];
            const victim = space.transaction(
              async (tx) => {
                runs++;
                await bump(tx, keys[1], FOREVER);
                elderFate ??= fate(elder, bump(elder, keys[1], FOREVER));
                await bump(tx, keys[0], FOREVER);
              },
              { retries },
            );
            expect(
              await victim.then(
                () => 'committed',
                ({ code }) => code,
              ),
            ).to.equal(outcome);
            expect([await elderFate, runs]).to.deep.equal(['committed', count]);
            expect(await space.count(Thing, { k: 1, n: count })).to.equal(2);
          });
        }
      });
    }
  });
});
