// A remote batch of over a mebibyte is sent in parts, and must behave as one request would.
import { deepStrictEqual } from 'node:assert';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect } from 'chai';
import { connect, defineType, serve } from 'tuplegrid';
import { connectOver } from '../../dist/client/api/connect.js';
import { nodePlatform } from '../../dist/src/platform/node-platform.js';
import { fixedCluster } from '../http/support.js';
import { owning } from '../support/concurrently.js';
import { startFrameProxy } from '../support/frame-proxy.js';
import { rejection } from '../support/waiting.js';

const Item = defineType('Item', { id: 'id' });
const Marker = defineType('Marker', { id: 'id' });
const MIB = 1024 * 1024;
const COUNT = 350;
const items = (count = COUNT, more = {}) =>
  Array.from({ length: count }, (_, id) => ({ id, text: 'x'.repeat(10_000), ...more }));

describe('a large remote writeMultiple', () => {
  const test = (title, run) =>
    it(title, () =>
      owning(async (own) => {
        const server = own(await serve({ port: 0 }));
        const proxy = own(await startFrameProxy(server.url));
        const space = own(await connect(proxy.url));
        const sent = () => proxy.seen.map(({ name }) => name).filter((name) => /write|commit/.test(name));
        await run({ own, server, proxy, space, sent });
      }),
    );

  test('is one request below a mebibyte, and several in one transaction above', async ({ space, sent }) => {
    await space.writeMultiple(Item, items(100));
    expect(sent()).to.deep.equal(['writeMany']);
    deepStrictEqual(await space.writeMultiple(Item, items()), items());
    expect(sent().slice(1)).to.deep.equal([...Array(4).fill('writeMany'), 'commit']);
    deepStrictEqual(await space.readMultiple(Item, {}), items());
  });

  test('gives versions, also to an id that comes in two parts', async ({ space }) => {
    const Versioned = defineType('Versioned', { id: 'id', version: 'version' });
    const written = await space.writeMultiple(Versioned, [...items(), { id: 0, version: 1 }]);
    deepStrictEqual(written, [...items(COUNT, { version: 1 }), { id: 0, version: 2 }]);
  });

  test('changes nothing if its last part is refused, and leaves a transaction usable', async ({ space }) => {
    const refused = (on) =>
      rejection(on.writeMultiple(Item, items(), { modifiers: 'WRITE_ONLY' }), 'ENTRY_EXISTS');
    await space.write(Item, { id: COUNT - 1 });
    await refused(space);
    await space.transaction(async (tx) => (await refused(tx), tx.write(Item, { id: 'kept' })), {
      local: true,
    });
    deepStrictEqual(await space.readMultiple(Item, {}), [{ id: COUNT - 1 }, { id: 'kept' }]);
  });

  test('changes nothing if its last part runs out of time for a lock', async ({ space, server }) => {
    const tx = await server.space.begin();
    await tx.write(Item, { id: COUNT - 1 });
    await rejection(space.writeMultiple(Item, items(), { timeout: 0 }), 'LOCK_TIMEOUT');
    await tx.abort();
    expect(await space.count(Item, {})).to.equal(0);
  });

  for (const [name, write] of Object.entries({
    'by itself': (space) => space.writeMultiple(Item, items()),
    'as a step of an atomic': (space) => space.atomic().writeMultiple(Item, items()).commit(),
  })) {
    test(`comes before later calls of any tick or type, ${name}`, async ({ space, proxy, sent }) => {
      const last = proxy.hold('writeMany', 'request', (args) => args[3].at(-1).id === COUNT - 1);
      const calls = [write(space)];
      await last.reached;
      for (const call of [
        () => space.write(Marker, { id: 'done' }),
        () => space.count(Item, {}),
        () => space.clear(Item, {}),
        () => space.write(Item, { id: 'later' }),
      ]) {
        calls.push(call());
        await nextTurn();
      }
      last.release();
      expect((await Promise.all(calls)).slice(2, 4)).to.deep.equal([COUNT, COUNT]);
      expect(sent().slice(-3)).to.deep.equal(['commit', 'write', 'write']);
      deepStrictEqual(await space.readMultiple(Item, {}), [{ id: 'later' }]);
    });
  }

  test('lets other calls pass while it waits for a lock, but not changes of its entries', async ({
    space,
    server,
  }) => {
    const tx = await server.space.begin();
    await tx.write(Item, { id: 150 });
    const calls = [
      space.write(Item, { id: 150, by: 'earlier' }),
      space.writeMultiple(Item, items(COUNT, { by: 'batch' })),
      space.write(Item, { id: COUNT - 1, by: 'later' }),
    ];
    await space.write(Marker, { id: 'passes' });
    await tx.abort();
    await Promise.all(calls);
    const stored = await space.readByIds(Item, [150, COUNT - 1]);
    expect(stored.map(({ by }) => by)).to.deep.equal(['batch', 'later']);
  });

  it("stays on a local transaction's partition", () =>
    owning(async (own) => {
      const Routed = defineType('Routed', { id: 'id', routing: 'place' });
      const servers = (await fixedCluster(2)).map(own);
      const space = own(await connect(servers[0].url));
      const [here, there] = [0, 1].map((partition) =>
        items().findIndex(({ id }) => space.partitionOf(id) === partition),
      );
      await space.transaction(
        async (tx) => {
          await tx.writeMultiple(Routed, items(COUNT, { place: here }));
          await rejection(tx.writeMultiple(Routed, items(COUNT, { place: there })), 'CROSS_PARTITION');
        },
        { local: true },
      );
      expect(await space.count(Routed, {})).to.equal(COUNT);
    }));

  test("doesn't share a large frame with others of its tick", async ({ own, server }) => {
    const { transport } = nodePlatform();
    const lengths = [];
    const open = (...args) => {
      const socket = transport.open(...args);
      const { send } = socket;
      return Object.assign(socket, { send: (data) => (lengths.push(data.length), send(data)) });
    };
    const space = own(
      await connectOver({ ...nodePlatform(), transport: { ...transport, open } }, server.url),
    );
    await Promise.all([1, 2, 3, 4, 5, 6].map((turn) => space.writeMultiple(Item, items(90, { turn }))));
    expect(Math.max(...lengths)).to.be.below(MIB);
    expect(await space.count(Item, { turn: 6 })).to.equal(90);
  });
});
