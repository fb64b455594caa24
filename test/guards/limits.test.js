import { readFile } from 'node:fs/promises';
import { expect } from 'chai';
import { connect, defineType, oneOf, openSpace, serve } from 'tuplegrid';
import { DEFAULT_LIMITS } from '../../dist/space/model/limits.js';
import { owning } from '../support/concurrently.js';
import { startDaemon } from '../support/processes.js';
import { rawClient } from '../support/raw-client.js';
import { isWaiting, rejection, until } from '../support/waiting.js';

const Item = defineType('Item', { id: 'id' });
const items = (count, fields = {}) => Array.from({ length: count }, (_, id) => ({ id, ...fields }));
const nested = (depth) => (depth === 0 ? 1 : { in: nested(depth - 1) });

async function past(limit, call) {
  expect((await rejection(call, 'LIMIT_EXCEEDED')).message).to.include(limit);
}

const OPENERS = {
  embedded: async (own, limits) => own(await openSpace({ limits })),
  remote: async (own, limits) => own(await connect(own(await serve({ port: 0, limits })).url)),
};

for (const [name, open] of Object.entries(OPENERS)) {
  describe(`limits, ${name}`, () => {
    const test = (limits, run) =>
      it(Object.keys(limits).join(' and '), () => owning(async (own) => run(await open(own, limits))));

    test({ entryBytes: 1000 }, async (space) => {
      await space.write(Item, { id: 1, log: ['x'.repeat(900)] });
      await past(
        'entryBytes',
        space.writeMultiple(Item, [{ id: 2 }, { id: 3, bytes: new Uint8Array(1000) }]),
      );
      await past('entryBytes', space.change(Item, {}, { $push: { log: 'x'.repeat(100) } }));
      expect(await space.readMultiple(Item, {})).to.deep.equal([{ id: 1, log: ['x'.repeat(900)] }]);
    });

    test({ entryDepth: 100 }, async (space) => {
      await space.write(Item, { id: 1, in: nested(99) });
      for (const depth of [100, 5000])
        await past('entryDepth', space.write(Item, { id: 2, in: nested(depth) }));
    });

    test({ templateTerms: 3 }, async (space) => {
      await space.writeMultiple(Item, items(5));
      const wide = { id: oneOf([0, 1, 2, 3]) };
      await past('templateTerms', space.clear(Item, wide));
      await past('templateTerms', space.atomic().take(Item, wide).commit());
      await past(
        'templateTerms',
        space.notify(Item, wide, () => {}),
      );
      expect(await space.clear(Item, { id: oneOf([0, 1, 2]) })).to.equal(3);
    });

    test({ resultEntries: 3 }, async (space) => {
      await space.writeMultiple(Item, items(4));
      await past('resultEntries', space.takeMultiple(Item, {}));
      await past('resultEntries', space.readByIds(Item, [0, 1, 2, 3]));
      await past('resultEntries', space.aggregate(Item, {}, { groupBy: 'id' }));
      const tx = await space.begin();
      await past('resultEntries', tx.readMultiple(Item, {}));
      await space.write(Item, { id: 0 }, { timeout: 0 });
      const all = [];
      for await (const item of space.iterate(Item, {})) all.push(item);
      expect(all).to.deep.equal(items(4));
    });

    test({ resultBytes: 1000 }, async (space) => {
      await space.writeMultiple(Item, items(2, { text: 'x'.repeat(2000) }));
      await past('resultBytes', space.takeMultiple(Item, {}));
      await past('resultBytes', space.atomic().takeById(Item, 0).takeById(Item, 1).commit());
      expect(await space.readMultiple(Item, {}, { select: ['id'] })).to.deep.equal(items(2));
      expect(await space.takeMultiple(Item, {}, { limit: 1 })).to.have.length(1);
    });

    test({ types: 1 }, async (space) => {
      await space.write(Item, { id: 1 });
      await past('types', space.write(defineType('Other', { id: 'id' }), { id: 1 }));
      expect(await space.count(defineType('Item', { id: 'id', indexes: [{ on: 'n' }] }), {})).to.equal(1);
    });

    test({ waiters: 2 }, async (space) => {
      const take = () => space.take(Item, {}, { timeout: Infinity });
      const waiting = [take(), take()];
      await past('waiters', take());
      await space.writeMultiple(Item, items(2));
      expect(await Promise.all(waiting)).to.deep.equal(items(2));
      expect(await isWaiting(space, take())).to.equal(true);
    });

    test({ subscriptions: 1 }, async (space) => {
      const first = await space.notify(Item, {}, () => {});
      await past(
        'subscriptions',
        space.notify(Item, {}, () => {}),
      );
      await first.close();
      await space.notify(Item, {}, () => {});
    });

    for (const limits of [{ queuedEvents: 5 }, { queuedEventBytes: 200 }]) {
      test(limits, async (space) => {
        const kinds = [];
        let resume;
        const stalled = new Promise((resolve) => (resume = resolve));
        await space.notify(Item, {}, ({ kind }) => (kinds.push(kind), stalled));
        for (const item of items(20)) await space.write(Item, item);
        resume();
        await until(() => kinds.includes('gap'));
      });
    }

    test({ transactions: 1 }, async (space) => {
      const [first, second] = [await space.begin(), await space.begin()];
      await first.write(Item, { id: 1 });
      await past('transactions', second.write(Item, { id: 2 }));
      await first.commit();
      await second.write(Item, { id: 2 });
      await second.commit();
      expect(await space.count(Item, {})).to.equal(2);
    });

    test({ transactionEntries: 3 }, async (space) => {
      await past('transactionEntries', space.writeMultiple(Item, items(4)));
      await space.transaction(async (tx) => {
        await tx.writeMultiple(Item, items(3));
        for (const call of [
          tx.write(Item, { id: 9 }),
          tx.takeById(Item, 0),
          tx.take(Item, {}),
          tx.clear(Item, {}),
        ].map((each) => past('transactionEntries', each)))
          await call;
      });
      expect(await space.readMultiple(Item, {})).to.deep.equal(items(3));
      const probing = await space.begin({ isolation: 'SERIALIZABLE' });
      await probing.readByIds(Item, [10, 11, 12]);
      await past('transactionEntries', probing.readById(Item, 13));
    });

    test({ transactionBytes: 1000 }, async (space) => {
      const tx = await space.begin();
      await tx.write(Item, { id: 1, text: 'x'.repeat(600) });
      await past('transactionBytes', tx.write(Item, { id: 2, text: 'x'.repeat(600) }));
      await tx.commit();
      expect(await space.count(Item, {})).to.equal(1);
    });
  });
}

describe('limits of a server', () => {
  const test = (title, run) => it(title, () => owning(run));

  test('frameBytes: a large batch is split and stays all-or-nothing, and one large call fails alone', async (own) => {
    const { url } = own(await serve({ port: 0, limits: { frameBytes: 8192 } }));
    const space = own(await connect(url));
    const batch = items(500, { text: 'ř'.repeat(100) });
    await space.write(Item, { id: 499 });
    await rejection(space.writeMultiple(Item, batch, { modifiers: 'WRITE_ONLY' }), 'ENTRY_EXISTS');
    expect(await space.clear(Item, {})).to.equal(1);
    expect(await space.writeMultiple(Item, batch)).to.deep.equal(batch);

    const [large, small] = [
      space.write(Item, { id: 0, text: 'x'.repeat(9000) }),
      space.readMultiple(Item, {}),
    ];
    await past('frameBytes', large);
    expect(await small).to.deep.equal(batch);

    const raw = own(await rawClient(url));
    raw.socket.send(Buffer.alloc(9000));
    expect(await raw.closed).to.equal(1009);
  });

  test('connections', async (own) => {
    const { url } = own(await serve({ port: 0, limits: { connections: 2 } }));
    const [first, second] = [own(await connect(url)), own(await connect(url))];
    await past('connections', connect(url));
    await first.close();
    own(await until(() => connect(url).catch(() => false)));
    expect(await second.count(Item, {})).to.equal(0);
  });

  test('sendBufferBytes: replies wait for a slow client, and none is lost', async (own) => {
    const { url } = own(await serve({ port: 0, limits: { sendBufferBytes: 64 * 1024 } }));
    const space = own(await connect(url));
    const reads = items(200).map(() => space.read(Item, {}, { timeout: Infinity }));
    await space.write(Item, { id: 1, text: 'x'.repeat(200_000) });
    for (const { text } of await Promise.all(reads)) expect(text).to.have.length(200_000);
  });

  test('memoryBytes: a full node refuses writes, and takes them again once there is room', async (own) => {
    const env = { ...process.env, NODE_OPTIONS: '--max-old-space-size=80' };
    const server = own(await startDaemon(['serve', '--port', '0', '--limits', 'memoryBytes=16M'], { env }));
    const space = own(await connect(server.url));
    const batch = (round) =>
      items(500).map(({ id }) => ({ id: `${round}-${id}`, list: items(20, { round }) }));
    let [written, refusal] = [0, undefined];
    for (let round = 0; round < 1000 && !refusal; round++) {
      await space.writeMultiple(Item, batch(round)).then(
        () => (written += 500),
        (error) => (refusal = error),
      );
    }
    expect(refusal)
      .to.include({ code: 'LIMIT_EXCEEDED' })
      .and.have.property('message')
      .that.includes('memoryBytes');
    expect(await space.count(Item, {}))
      .to.equal(written)
      .and.be.above(10_000);
    for (let taken = 0; taken < written / 2;)
      taken += (await space.takeMultiple(Item, {}, { limit: 500 })).length;
    await until(() => space.writeMultiple(Item, batch('again')).catch(() => false));
  });

  test('are set on the command line', async (own) => {
    const server = own(await startDaemon(['serve', '--port', '0', '--limits', 'entryBytes=1K,waiters=5']));
    await past(
      'entryBytes (1024)',
      own(await connect(server.url)).write(Item, { id: 1, text: 'x'.repeat(1024) }),
    );
  });

  it('refuses an unknown or impossible limit', async () => {
    for (const limits of [{ entrySize: 1 }, { waiters: 0 }, { frameBytes: 10 }, { entryDepth: 1000 }, 5]) {
      await rejection(openSpace({ limits }), 'INVALID_ARGUMENT');
    }
  });

  it('has each limit and its default in the manual', async () => {
    const manual = await readFile(new URL('../../docs/limits.md', import.meta.url), 'utf8');
    const rows = [...manual.matchAll(/^\| `(\w+)` +\| ([\d,]+)?( MiB)?/gm)];
    const listed = rows.map(([, name, figure, mib]) => [
      name,
      figure ? figure.replaceAll(',', '') * (mib ? 2 ** 20 : 1) : Infinity,
    ]);
    expect(Object.fromEntries(listed)).to.deep.equal(DEFAULT_LIMITS);
  });
});
