import { once } from 'node:events';
import { expect } from 'chai';
import { ReadModifiers, connect, defineType, serve } from 'tuplegrid';
import { WebSocket } from 'ws';
import { Access, Get } from '../../dist/space/protocol/data-messages.js';
import { TxFlag } from '../../dist/space/protocol/data-request.js';
import { Define } from '../../dist/space/protocol/session-messages.js';
import {
  Abort,
  Commit,
  Enrol,
  Extend,
  Finish,
  Prepare,
} from '../../dist/space/protocol/transaction-messages.js';
import { listen } from '../../dist/space/server/listener.js';
import { owning } from '../support/concurrently.js';
import { rawClient } from '../support/raw-client.js';
import { isWaiting, rejection, until } from '../support/waiting.js';

const TOKENS = { token: 'full-secret', readToken: 'read-secret' };
const Item = defineType('Item', { id: 'id' });
const test = (title, run) => it(title, () => owning(run));

/** The HTTP status with which a node answers an upgrade. */
async function upgradeStatus(url, headers) {
  const socket = new WebSocket(url, { headers }).on('error', () => {});
  const status = await Promise.race([
    once(socket, 'open').then(() => 101),
    once(socket, 'unexpected-response').then(([, { statusCode }]) => statusCode),
  ]);
  socket.terminate();
  return status;
}

describe('access', () => {
  it('refuses to listen beyond loopback with neither a token nor insecure', async () => {
    for (const host of ['0.0.0.0', '::', 'grid.example']) {
      const error = await rejection(serve({ host, port: 0 }), 'INVALID_ARGUMENT');
      expect(error.message).to.match(/--token.*--insecure/);
    }
  });

  it('refuses bad access options without showing a token', async () => {
    const bad = [
      [{ token: 'has a-secret' }, /token must be/],
      [{ readToken: 'a-secret' }, /readToken needs a token/],
      [{ token: 'a-secret', readToken: 'a-secret' }, /must differ/],
      [{ tlsCert: 'cert.pem' }, /go together/],
      [{ tlsCert: 'none.pem', tlsKey: 'none.pem' }, /can't read a file/],
      [{ tlsCert: 'package.json', tlsKey: 'package.json' }, /not a certificate/],
      [{ allowOrigin: '*' }, /not an origin/],
      [{ allowOrigin: 'https://shop.example/path' }, /not an origin/],
    ];
    for (const [options, reason] of bad) {
      const { message } = await rejection(serve({ port: 0, ...options }), 'INVALID_ARGUMENT');
      expect(message).to.match(reason).and.not.include('a-secret');
    }
  });

  test('lets in only who has a token', async (own) => {
    const { url } = own(await serve({ port: 0, ...TOKENS }));
    expect((await rejection(connect(url), 'UNAUTHORIZED')).message).to.include('needs a token');
    for (const token of ['full-secre', 'full-secret!', 'FULL-SECRET']) {
      expect((await rejection(connect(url, { token }), 'UNAUTHORIZED')).message).not.to.include(token);
    }
    const space = own(await connect(url, { token: TOKENS.token }));
    expect(await space.write(Item, { id: 1 })).to.deep.equal({ id: 1 });
  });

  test('serves nothing that follows a refused handshake', async (own) => {
    const { url, space } = own(await serve({ port: 0, ...TOKENS }));
    const stranger = own(await rawClient(url));
    stranger.request(1, Define, [0, Item.shape.definition]);
    await stranger.closed;
    await space.write(defineType('Item', { id: 'key' }), { key: 1 });
  });

  test('hangs up on a stranger who sends much without a handshake', async (own) => {
    const warnings = [];
    const logger = { warn: (_, message) => warnings.push(message) };
    const { url } = own(await listen({ host: '127.0.0.1', port: 0, service: {}, logger }));
    const stranger = own(await rawClient(url, { greet: false }));
    stranger.socket.on('error', () => {}).send('x'.repeat(100_000), { fin: false });
    await stranger.closed;
    expect(warnings).to.deep.equal(['dropped a connection that sent no handshake']);
  });

  describe('with a read-only token', () => {
    const open = async (own) => {
      const { url, space: writer } = own(await serve({ port: 0, ...TOKENS }));
      return { writer, reader: own(await connect(url, { token: TOKENS.readToken })) };
    };

    test('reads, and changes nothing', async (own) => {
      const { writer, reader } = await open(own);
      await writer.write(Item, { id: 1, n: 1 });
      const refused = [
        reader.write(Item, { id: 2 }),
        reader.take(Item, {}),
        reader.takeById(Item, 1),
        reader.takeMultiple(Item, {}),
        reader.clear(Item, {}),
        reader.change(Item, {}, { $inc: { n: 1 } }),
        reader.renew(Item, 1, 1),
        reader.atomic().takeById(Item, 1).commit(),
        reader.transaction((tx) => tx.readById(Item, 1)),
        reader.begin({ id: 'chosen' }),
      ];
      await Promise.all(refused.map((call) => rejection(call, 'FORBIDDEN')));
      expect(await reader.readMultiple(Item, {})).to.deep.equal([{ id: 1, n: 1 }]);
      expect(await reader.aggregate(Item, {}, { sum: 'n' })).to.deep.equal([
        { group: null, count: 1, sum: 1 },
      ]);
      expect(await writer.transactions()).to.deep.equal([]);
    });

    test('holds no lock, even while it waits for one', async (own) => {
      const { writer, reader } = await open(own);
      await writer.writeMultiple(Item, [{ id: 1 }, { id: 2 }]);
      const tx = await writer.begin();
      await tx.write(Item, { id: 2, n: 2 });
      const both = reader.readMultiple(Item, {}, { modifiers: ReadModifiers.REPEATABLE_READ });
      expect(await isWaiting(reader, both)).to.equal(true);
      await writer.write(Item, { id: 1, n: 1 }, { timeout: 0 });
      await tx.commit();
      expect(await both).to.deep.equal([
        { id: 1, n: 1 },
        { id: 2, n: 2 },
      ]);
    });

    test('defines no type, yet hears of the entries of one that a writer defines later', async (own) => {
      const { writer, reader } = await open(own);
      const Wrong = defineType('Late', { id: 'key' });
      const Strict = defineType('Late', { id: 'id', fields: { never: 'string' } });
      const Late = defineType('Late', { id: 'id', indexes: [{ on: 'n' }] });
      const events = [];
      expect(await reader.count(Wrong, {})).to.equal(0);
      await reader.notify(Strict, {}, ({ entry }) => events.push(entry));
      const waiting = reader.read(Strict, { n: 1 }, { timeout: Infinity });
      expect(await isWaiting(reader, waiting)).to.equal(true);

      await writer.write(Late, { id: 1, n: 1 });
      expect(await waiting).to.deep.equal({ id: 1, n: 1 });
      await until(() => events.length === 1);
      await rejection(reader.count(Wrong, {}), 'TYPE_CONFLICT');
      await reader.count(defineType('Late', { id: 'id', fields: { n: 'string?' } }), {});
      await writer.write(Late, { id: 2, n: 2 });
    });
  });

  test('refuses pages of other origins, and without a token, other names', async (own) => {
    const open = own(
      await serve({ port: 0, allowOrigin: 'https://shop.example', allowHost: 'grid.internal' }),
    );
    const { host } = new URL(open.url);
    const expected = [
      [{}, 101],
      [{ origin: `http://${host}` }, 101],
      [{ origin: 'https://shop.example' }, 101],
      [{ host: 'localhost:1' }, 101],
      [{ host: 'grid.internal' }, 101],
      [{ origin: 'https://shop.example.other.example' }, 403],
      [{ origin: 'http://127.0.0.1:1' }, 403],
      [{ origin: 'null' }, 403],
      [{ host: 'other.example' }, 403],
      [{ host: 'other.example', origin: 'http://other.example' }, 403],
    ];
    for (const [headers, status] of expected)
      expect(await upgradeStatus(open.url, headers), JSON.stringify(headers)).to.equal(status);

    const guarded = own(await serve({ port: 0, ...TOKENS }));
    expect(await upgradeStatus(guarded.url, { host: 'other.example' })).to.equal(101);
    expect(await upgradeStatus(guarded.url, { origin: 'https://other.example' })).to.equal(403);
  });

  test("doesn't let one client use another's transaction by knowing its id", async (own) => {
    const { url } = own(await serve({ port: 0 }));
    const space = own(await connect(url));
    const tx = await space.begin();
    await tx.write(Item, { id: 1 });
    const other = own(await rawClient(url));
    const header = [tx.id, TxFlag.first, 0, 1000, null, tx.id];
    other.request(1, Define, [0, Item.shape.definition]);
    await other.next();
    const attempts = [
      [Get, [0, tx.id, 0, 1, null, Access.take]],
      [Get, [0, header, 0, 1, null, Access.take]],
      [Enrol, [header, null]],
      [Extend, [tx.id, 1]],
      [Prepare, [tx.id, 'raw', [0, 'h']]],
      [Commit, [tx.id, 'raw', 'h', [], []]],
      [Abort, [tx.id, tx.id, 'h', null]],
      [Finish, [tx.id, 'raw', false, null]],
    ];
    for (const [kind, args] of attempts) {
      other.request(2, kind, args);
      const [id, [code]] = await other.next();
      expect([id, code], kind.name).to.deep.equal([-2, 'FORBIDDEN']);
    }
    await tx.commit();
    expect(await space.count(Item, {})).to.equal(1);
  });
});
