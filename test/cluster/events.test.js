// Subscriptions, near caches, workers and iterations, when connections break and servers restart.
import { once } from 'node:events';
import { connect as dial, createServer } from 'node:net';
import { expect } from 'chai';
import { connect } from 'tuplegrid';
import { freshType } from '../support/backends.js';
import { startServer } from '../support/processes.js';
import { rejection, until } from '../support/waiting.js';

/** Stands between one client and the server. */
async function startRelay(url) {
  const sockets = new Set();
  const server = createServer((near) => {
    if (relay.down) return near.destroy();
    const far = dial(new URL(url).port, '127.0.0.1');
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      sockets.add(from);
      from
        .setNoDelay()
        .on('error', () => {})
        .on('close', () => to.destroy())
        .pipe(to);
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const relay = {
    url: `ws://127.0.0.1:${server.address().port}`,
    down: false,
    cut() {
      relay.down = true;
      for (const socket of sockets) socket.destroy();
    },
    stop: () => (relay.cut(), server.close()),
  };
  return relay;
}

describe('events from a server', () => {
  let server, relay, space, other, Item;
  before(async () => (server = await startServer()));
  after(() => server.stop());
  beforeEach(async () => {
    relay = await startRelay(server.url);
    [space, other, Item] = [await connect(relay.url), await connect(server.url), freshType()];
  });
  afterEach(async () => {
    await Promise.all([space.close(), other.close()]);
    relay.stop();
  });
  const reconnected = (handle) =>
    until(() =>
      handle.count(Item, {}).then(
        () => true,
        () => false,
      ),
    );

  it('drop what a stalled subscriber misses of 100,000 writes, tell it so, and hold up nobody', async () => {
    const [WRITES, BATCH] = [100_000, 5000];
    const stalled = [];
    let [resume, heard] = [undefined, 0];
    const stall = new Promise((resolve) => (resume = resolve));
    await space.notify(Item, {}, ({ kind, entry }) => stalled.push(entry?.n ?? kind) === 1 && stall);
    await other.notify(Item, {}, ({ entry }) => entry?.n === heard && heard++);
    for (let sent = 0; sent < WRITES; sent += BATCH) {
      await other.writeMultiple(
        Item,
        Array.from({ length: BATCH }, (_, id) => ({ id, n: sent + id })),
      );
      await until(() => heard === sent + BATCH);
    }
    resume();
    await until(() => stalled.at(-1) === WRITES - 1);
    const kept = stalled.slice(stalled.indexOf('gap') + 1);
    expect(stalled.filter((n) => n === 'gap')).to.have.length(1);
    expect(kept.length).to.be.at.most(50_000);
    expect(kept.every((n, at) => n === WRITES - kept.length + at)).to.equal(true);
  }).timeout(90_000);

  it('announce a gap after a lost connection, and then go on', async () => {
    const events = [];
    await other.write(Item, { id: 'first' });
    await space.notify(Item, {}, ({ kind, entry }) => events.push(entry?.id ?? kind), {
      initial: true,
      on: 'write',
    });
    await until(() => events.length === 1);
    relay.cut();
    await other.write(Item, { id: 'A' });
    relay.down = false;
    await until(() => events.length === 2);
    await other.write(Item, { id: 'B' });
    await until(() => events.length === 3);
    expect(events).to.deep.equal(['first', 'gap', 'B']);
  });

  it("keep a near cache fresh through another handle's changes, however they race its reads", async () => {
    const cache = await space.nearCache(Item, { max: 10 });
    const ids = [1, 2, 3, 4, 5];
    for (let n = 0; n < 30; n++) {
      await Promise.all(ids.flatMap((id) => [cache.get(id), other.write(Item, { id, n }), cache.get(id)]));
      for (const id of ids) await until(async () => (await cache.get(id))?.n === n);
    }
    await other.clear(Item, {});
    await until(() => cache.size === 0);
  });

  it('empty a near cache on a disconnect, and let it fill again afterwards', async () => {
    await other.write(Item, { id: 1, n: 1 });
    const cache = await space.nearCache(Item, { max: 10 });
    await cache.get(1);
    relay.cut();
    await until(() => cache.size === 0);
    await other.write(Item, { id: 1, n: 2 });
    await rejection(cache.get(1, { timeout: 0 }), 'UNAVAILABLE');
    relay.down = false;
    await reconnected(space);
    await until(async () => expect(await cache.get(1)).to.include({ n: 2 }) && cache.size === 1);
    await other.write(Item, { id: 1, n: 3 });
    await until(async () => (await cache.get(1)).n === 3);
  });

  it('empty a near cache on a gap', async () => {
    const cache = await space.nearCache(Item, { max: 10 });
    await cache.get('changed');
    // The second write finds the queue full, and the event for the cached id is among those dropped.
    const flood = Array.from({ length: 60_000 }, (_, at) => ({ id: at === 30_000 ? 'changed' : 0 }));
    await Promise.all([other.writeMultiple(Item, flood), other.write(Item, { id: 0 })]);
    await until(() => cache.size === 0);
    expect(await cache.get('changed')).to.deep.equal({ id: 'changed' });
  });

  it('come in pieces when entries are large, as pages do, and queue only so many bytes', async () => {
    await other.writeMultiple(
      Item,
      Array.from({ length: 110 }, (_, id) => ({ id })),
    );
    await other.change(Item, {}, { $set: { text: 'x'.repeat(1024 * 1024) } });
    const [walked, kinds] = [[], []];
    for await (const { id } of space.iterate(Item, {})) walked.push(id);
    expect(walked).to.deep.equal(Array.from({ length: 110 }, (_, id) => id));

    let resume;
    const stall = new Promise((resolve) => (resume = resolve));
    await space.notify(Item, {}, ({ kind }) => kinds.push(kind) && stall, { initial: true });
    await until(() => kinds.length > 0);
    await other.change(Item, {}, { $unset: ['text'] });
    await other.takeById(Item, 0);
    resume();
    await until(() => kinds.at(-1) === 'take');
    expect(kinds.slice(0, 111)).to.deep.equal([...Array(110).fill('write'), 'gap']);
  });

  it('fail an iteration that has lost its place, rather than skip or repeat', async () => {
    await other.writeMultiple(Item, [{ id: 1 }, { id: 2 }]);
    const walk = space.iterate(Item, {}, { batch: 1 });
    await walk.next();
    relay.cut();
    relay.down = false;
    await reconnected(space);
    await rejection(walk.next(), 'UNAVAILABLE');
  });

  it('reach workers and subscriptions again after a restart', async () => {
    const [Done, events, errors] = [freshType(), [], []];
    space.on('error', (error) => errors.push(error));
    await space.notify(Done, {}, ({ kind, entry }) => events.push(entry?.id ?? kind));
    let release;
    const handle = async ({ id }, tx) => {
      if (id === 'in hand') await new Promise((resolve) => (release = resolve));
      await tx.write(Done, { id });
    };
    const worker = space.worker(Item, {}, handle, { concurrency: 2 });
    await other.writeMultiple(Item, [{ id: 'before' }, { id: 'in hand' }]);
    await until(() => release && events.length === 1);
    await server.stop();
    server = await server.restart();
    await Promise.all([until(() => events.length === 2), reconnected(other)]);
    release();
    await other.write(Item, { id: 'after' });
    await until(() => events.length === 3);
    await worker.stop();
    expect(events).to.deep.equal(['before', 'gap', 'after']);
    expect(
      errors.map(({ code }) => code),
      'the attempt that was in hand',
    ).to.deep.equal(['TRANSACTION_ABORTED']);
    expect(await other.readMultiple(Done, {})).to.deep.equal([{ id: 'after' }]);
  });
});
