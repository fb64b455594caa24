import { expect } from 'chai';
import { freshType, idsOn, onEveryBackend } from '../support/backends.js';
import { FOREVER, atRest, byId, expectWaiting, spread } from '../support/scenes.js';
import { rejection } from '../support/waiting.js';

const reasonOf = (call) =>
  call.then(
    () => expect.fail('the call was not cancelled'),
    (reason) => reason,
  );

onEveryBackend('blocking', (context) => {
  let space, Thing, ids;
  beforeEach(async () => {
    ({ space } = context);
    Thing = freshType();
    ids = spread(space);
    await space.count(Thing, {});
  });

  /** Starts the calls one at a time, each once the one before is parked. */
  async function parked(...starts) {
    const calls = [];
    for (const start of starts) await expectWaiting(space, calls[calls.push(start()) - 1]);
    return calls;
  }

  for (const [kind, template] of [
    ['routed', { id: 1 }],
    ['unrouted', { k: 1 }],
  ]) {
    const entry = { id: 1, k: 1 };

    it(`gives nothing when a ${kind} wait runs out, no sooner, and consumes nothing later`, async () => {
      const start = performance.now();
      const calls = ['read', 'take', 'takeMultiple'].map((call) =>
        space[call](Thing, template, { timeout: 30 }),
      );
      await Promise.race(calls);
      expect(performance.now() - start).to.be.at.least(29);
      expect(await Promise.all(calls)).to.deep.equal([null, null, []]);
      await space.write(Thing, entry);
      expect(await space.count(Thing, {})).to.equal(1);
    });

    it(`wakes ${kind} waits with a write, a change or a commit, and with nothing uncommitted`, async () => {
      const wanted = { ...template, ready: true };
      const ready = { ...entry, ready: true };
      const wakers = [
        () => space.write(Thing, ready),
        () => space.change(Thing, {}, { $set: { ready: true } }),
        async (call) => {
          const tx = await space.begin();
          await tx.write(Thing, ready);
          await expectWaiting(space, call);
          await tx.commit();
        },
      ];
      for (const name of ['read', 'take', 'takeMultiple']) {
        for (const wake of wakers) {
          await space.write(Thing, entry);
          const [call] = await parked(() => space[name](Thing, wanted, FOREVER));
          await wake(call);
          expect([await call].flat()).to.deep.equal([ready]);
        }
      }
    });

    it(`serves ${kind} takes in order of arrival`, async () => {
      const takes = await parked(...Array(4).fill(() => space.take(Thing, template, FOREVER)));
      for (const [n, take] of takes.entries()) {
        await space.write(Thing, { ...entry, n });
        expect(await Promise.race(takes.slice(n).map((each) => each.then(() => [each])))).to.have.members([
          take,
        ]);
        expect(await take).to.include({ n });
      }
    });

    it(`gives a ${kind} take the entry when the transaction that took it aborts`, async () => {
      await space.write(Thing, entry);
      const [a, b] = [await space.begin(), await space.begin()];
      await a.take(Thing, template);
      const [take] = await parked(() => b.take(Thing, template, FOREVER));
      await a.abort();
      expect(await take).to.deep.equal(entry);
      await b.commit();
      expect([b.kind, await space.count(Thing, {})]).to.deep.equal(['local', 0]);
    });

    it(`cancels a ${kind} wait with the signal's reason, and consumes nothing`, async () => {
      const controller = new AbortController();
      const options = { ...FOREVER, signal: controller.signal };
      const tx = await space.begin();
      const calls = await parked(
        ...[space, tx].flatMap((on) =>
          ['read', 'take', 'takeMultiple'].map((call) => () => on[call](Thing, template, options)),
        ),
      );
      const reason = new Error('enough');
      controller.abort(reason);
      for (const call of calls) expect(await reasonOf(call)).to.equal(reason);
      await tx.write(Thing, entry);
      await tx.commit();
      expect(await reasonOf(space.take(Thing, template, options))).to.equal(reason);
      expect(await reasonOf(space.clear(Thing, template, options))).to.equal(reason);
      expect(await space.count(Thing, {})).to.equal(1);
    });

    it(`never loses an entry to a ${kind} take that is cancelled as it is served`, async () => {
      for (let turns = 0; turns < 12; turns++) {
        const controller = new AbortController();
        const take = space[turns % 2 ? 'take' : 'takeMultiple'](Thing, template, {
          ...FOREVER,
          signal: controller.signal,
        });
        const outcome = take.then(
          (taken) => [taken].flat().length,
          (reason) => (expect(reason).to.equal('stop'), 0),
        );
        await expectWaiting(space, take);
        const write = space.write(Thing, entry);
        for (let turn = 0; turn < turns; turn++) await (turns < 8 ? null : new Promise(setImmediate));
        controller.abort('stop');
        await write;
        expect((await outcome) + (await space.clear(Thing, {}))).to.equal(1);
      }
    });
  }

  it('cancels a wait for a lock, and frees what the call had locked meanwhile', async () => {
    await space.writeMultiple(
      Thing,
      ids.map((id) => ({ id })),
    );
    const holder = await space.begin();
    await holder.readById(Thing, ids[1]);
    const controller = new AbortController();
    const [clear] = await parked(() => space.clear(Thing, {}, { signal: controller.signal }));
    controller.abort('stop');
    expect(await reasonOf(clear)).to.equal('stop');
    expect(await space.takeMultiple(Thing, {})).to.have.length(2);
  });

  it('serves unrouted takes that were issued together in the order issued', async () => {
    for (let round = 0; round < 5; round++) {
      const takes = Array.from({ length: 6 }, () => space.take(Thing, {}, FOREVER));
      await expectWaiting(space, Promise.race(takes));
      for (const [n, take] of takes.entries()) {
        await space.write(Thing, { id: n });
        expect(await Promise.race(takes.slice(n).map((each) => each.then(() => [each])))).to.have.members([
          take,
        ]);
      }
    }
  });

  it('takes exactly one entry when matches appear on every partition at once', async () => {
    const [take] = await parked(() => space.take(Thing, {}, FOREVER));
    const entries = await space.writeMultiple(
      Thing,
      ids.map((id) => ({ id })),
    );
    expect(byId([await take, ...(await space.readMultiple(Thing, {}))])).to.deep.equal(entries);
  });

  it('gives each of many entries to exactly one of many unrouted takes', async () => {
    const entries = Array.from({ length: 120 }, (_, id) => ({ id }));
    const takes = entries.map((_, n) =>
      n % 2 ? space.take(Thing, {}, FOREVER) : space.transaction((tx) => tx.take(Thing, {}, FOREVER)),
    );
    await expectWaiting(space, Promise.race(takes));
    await Promise.all([
      space.writeMultiple(Thing, entries.slice(60)),
      ...entries.slice(0, 60).map((entry) => space.write(Thing, entry)),
    ]);
    expect(byId(await Promise.all(takes))).to.deep.equal(entries);
    await atRest(space);
  });

  it('lets an earlier take have its only match when a later one could have either', async () => {
    const Job = freshType({ id: 'id', routing: 'shop' });
    const [a, b] = [1, 2].map((id) => ({ id, shop: 1, k: id }));
    await space.writeMultiple(Job, [a, b]);
    const holder = await space.begin();
    for (const id of [2, 1]) await holder.takeById(Job, id, { routing: 1 });
    const takes = await parked(
      () => space.take(Job, { shop: 1, k: 1 }, { timeout: 5000 }),
      () => space.take(Job, { shop: 1 }, FOREVER),
    );
    await holder.abort();
    expect(await Promise.all(takes)).to.deep.equal([a, b]);
  });

  it('stops waiting for an entry that no longer matches, whoever locks it next', async () => {
    const [id] = idsOn(space, 0);
    await space.write(Thing, { id, k: 1 });
    const [first, next] = [await space.begin(), await space.begin()];
    await first.write(Thing, { id, k: 2 });
    const [, clear] = await parked(
      () => next.takeById(Thing, id),
      () => space.clear(Thing, { k: 1 }, FOREVER),
    );
    await first.commit();
    expect(await clear).to.equal(0);
  });

  for (const call of ['read', 'readIfExists', 'takeIfExists']) {
    it(`finds with ${call} an entry that its holder moves to another partition`, async () => {
      await space.write(Thing, { id: ids[0] });
      const mover = await space.begin();
      await mover.takeById(Thing, ids[0]);
      const [finding] = await parked(() => space[call](Thing, {}));
      await mover.write(Thing, { id: ids[1] });
      await mover.commit();
      expect(await finding).to.deep.equal({ id: ids[1] });
    });
  }

  it('finishes a locking readMultiple under steady traffic', async () => {
    const entries = Array.from({ length: 9 }, (_, id) => ({ id, n: 0 }));
    await space.writeMultiple(Thing, entries);
    const lock = async (id) => {
      const tx = await space.begin();
      return { tx, locked: tx.change(Thing, { id }, { $inc: { n: 1 } }, FOREVER).catch((error) => error) };
    };
    // Each entry's next writer is queuing before its present one commits, so none is ever free.
    const holders = await Promise.all(entries.map(({ id }) => lock(id)));
    await Promise.all(holders.map(({ locked }) => locked));
    const [read] = await parked(() =>
      space.readMultiple(Thing, {}, { modifiers: 'REPEATABLE_READ', ...FOREVER }),
    );
    for (const [id, { tx }] of holders.entries()) {
      await lock(id);
      await tx.commit();
    }
    expect(byId(await read)).to.deep.equal(entries.map(({ id }) => ({ id, n: 1 })));
  });

  it('makes new readers wait behind a writer, which they would otherwise starve', async () => {
    await space.write(Thing, { id: 1, n: 0 });
    const [early, late] = [await space.begin(), await space.begin()];
    await early.readById(Thing, 1);
    const [, read] = await parked(
      () => space.write(Thing, { id: 1, n: 1 }),
      () => late.readById(Thing, 1),
    );
    await early.commit();
    expect(await read).to.deep.equal({ id: 1, n: 1 });
  });

  it('names the entry and the holder when a wait for a lock runs out', async () => {
    const holder = await space.begin();
    await holder.write(Thing, { id: 'held' });
    const error = await rejection(space.readById(Thing, 'held', { timeout: 10 }), 'LOCK_TIMEOUT');
    expect(error.message).to.include(`${Thing.name} "held"`).and.include(holder.id);
    expect(error.retryable).to.equal(true);
  });
});
