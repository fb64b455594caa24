import { once } from 'node:events';
import { createServer } from 'node:http';
import { expect } from 'chai';
import fc from 'fast-check';
import { connect, defineType, serve } from 'tuplegrid';
import { WebSocketServer } from 'ws';
import { Encoder } from '../../dist/space/protocol/codec.js';
import { Get } from '../../dist/space/protocol/data-messages.js';
import { writeHandshake } from '../../dist/space/protocol/handshake.js';
import { PROTOCOL_VERSION } from '../../dist/space/protocol/message.js';
import { AnnounceManager, Status } from '../../dist/space/protocol/session-messages.js';
import { owning } from '../support/concurrently.js';
import { freePorts, startDaemon, startServer } from '../support/processes.js';
import { rawClient } from '../support/raw-client.js';
import { rejection, until } from '../support/waiting.js';

const Thing = defineType('Thing', { id: 'id' });
const seed = Number(process.env.TUPLEGRID_SEED ?? 2);
const urlOf = (port) => `ws://127.0.0.1:${port}`;

describe('a server whose client misbehaves', () => {
  let server;
  let bystander;
  let tx;
  before(async () => {
    server = await startServer();
    bystander = await connect(server.url);
  });
  beforeEach(async () => {
    tx = await bystander.begin();
    await tx.write(Thing, { id: 1 });
  });
  afterEach('others are unaffected', () => tx.commit());
  after(async () => {
    await bystander?.close();
    await server?.stop();
  });

  const encoded = (...values) => new Encoder().encode(values);
  const REFUSED = {
    'another protocol version': [false, JSON.stringify({ tuplegrid: 999, key: 'k' }), /versions \d+ and 999/],
    'text for a handshake': [false, 'hello', /handshake/],
    'bytes for a handshake': [false, Buffer.from([1, 2, 3]), /handshake/],
    'a handshake without a key': [false, JSON.stringify({ tuplegrid: PROTOCOL_VERSION }), /Malformed/],
    'text for a frame': [true, '[]', /text frame/],
    'an empty frame': [true, Buffer.alloc(0), /Malformed frame/],
    'a frame that is cut short': [true, encoded(1, Status.code, ['abc']).subarray(0, 5), /Malformed frame/],
    'a frame that is no array': [true, Buffer.from([7]), /Malformed frame/],
    'a frame that claims four billion values': [
      true,
      Buffer.from([0xdd, 255, 255, 255, 255]),
      /Malformed frame/,
    ],
    'a frame of nested claims to thirty million values': [
      true,
      Buffer.from('dd01c9c380'.repeat(200), 'hex'),
      /Malformed frame/,
    ],
    'a frame that is nested without end': [true, Buffer.alloc(200_000, 0x91), /Malformed frame/],
    'a request without arguments': [true, encoded(1, Status.code), /Malformed frame/],
    'a negative call id': [true, encoded(-1, Status.code, []), /Malformed frame/],
  };
  for (const [what, [greet, data, message]] of Object.entries(REFUSED)) {
    it(`refuses ${what}, says why and hangs up`, async () => {
      const client = await rawClient(server.url, { greet });
      client.socket.send(data);
      const { error } = await client.next();
      expect(error[0]).to.equal('PROTOCOL_ERROR');
      expect(error[1]).to.match(message);
      await client.closed;
    });
  }

  it('fails only the call for an unknown request or wrong arguments', () =>
    owning(async (own) => {
      const client = own(await rawClient(server.url));
      for (const [kind, args] of [
        [{ code: 250 }, []],
        [Get, ['x']],
        [Get, [77, null, 0, 1, null, 1]],
      ]) {
        client.request(1, kind, args);
        const [id, [code]] = await client.next();
        expect([id, code]).to.deep.equal([-1, 'PROTOCOL_ERROR']);
      }
      client.request(2, Status, []);
      expect((await client.next())[0]).to.equal(2);
    }));

  it('answers or refuses any bytes', () =>
    fc.assert(
      fc.asyncProperty(fc.uint8Array({ maxLength: 40 }), (bytes) =>
        owning(async (own) => {
          const client = own(await rawClient(server.url));
          client.socket.send(Buffer.from([0x93, ...bytes]));
          client.request(1000, Status, []);
          expect(await client.next()).to.satisfy(
            (frame) => frame.length > 0 || frame.error[0] === 'PROTOCOL_ERROR',
          );
        }),
      ),
      { seed, numRuns: 100 },
    ));

  it('points a stray HTTP request to its API', async () => {
    const response = await fetch(`${server.url.replace('ws', 'http')}/nothing`);
    expect([response.status, await response.text()]).to.satisfy(
      ([status, text]) => status === 404 && /openapi/.test(text),
    );
  });

  it("doesn't let a manager's unusable URL harm those who discover it", () =>
    owning(async (own) => {
      const client = own(await rawClient(server.url));
      client.request(1, AnnounceManager, [`${server.url}/#fragment`]);
      await client.next();
      const space = own(await connect(server.url, { manager: 'discover' }));
      expect(await space.write(Thing, { id: 2 })).to.deep.equal({ id: 2 });
    }));
});

describe('a client whose server is wrong', () => {
  /** A WebSocket server that answers the handshake with `welcome`, and each later frame with `reply`. */
  async function impostor(own, welcome, reply) {
    const server = new WebSocketServer({ host: '127.0.0.1', port: 0 });
    server.on('connection', (socket) =>
      socket.on('message', (_, binary) => (binary ? socket.send(reply) : welcome && socket.send(welcome))),
    );
    await once(own(server), 'listening');
    return urlOf(server.address().port);
  }

  it("names each URL that it tried when there isn't one", async () => {
    const urls = (await freePorts(2)).map(urlOf);
    const error = await rejection(connect(urls), 'UNAVAILABLE');
    expect(error.message).to.include(urls[0]).and.include(urls[1]).and.include('ECONNREFUSED');
  });

  it("refuses what isn't a WebSocket URL", async () => {
    for (const url of ['127.0.0.1:1', 'http://127.0.0.1:1', '', [], 1, undefined])
      await rejection(connect(url), 'INVALID_ARGUMENT');
  });

  it('names both versions when they differ', () =>
    owning(async (own) => {
      const url = await impostor(own, JSON.stringify({ tuplegrid: 999 }));
      const { message } = await rejection(connect(url), 'PROTOCOL_ERROR');
      expect(message).to.include(url).and.include(`${PROTOCOL_VERSION} and 999`);
    }));

  it('fails on another kind of server, and on one that says nothing', () =>
    owning(async (own) => {
      await rejection(connect(await impostor(own, 'welcome to the chat')), 'PROTOCOL_ERROR');
      const silent = await rejection(connect(await impostor(own), { connectTimeout: 200 }), 'UNAVAILABLE');
      expect(silent.message).to.include('no answer in 200 ms');
      const web = own(createServer((_, response) => response.end('hello')));
      await once(web.listen(0, '127.0.0.1'), 'listening');
      await rejection(connect(urlOf(web.address().port)), 'UNAVAILABLE');
    }));

  it('fails its calls on a malformed reply', () =>
    owning(async (own) => {
      const welcome = writeHandshake({ partition: 0, peers: [], history: 'h' });
      const space = own(await connect(await impostor(own, welcome, Buffer.from([7]))));
      expect((await rejection(space.count(Thing, {}), 'UNAVAILABLE')).message).to.include('malformed frame');
      await rejection(space.write(Thing, { id: 1 }), 'OUTCOME_UNKNOWN');
    }));
});

describe('a node that is started wrongly', () => {
  it('says that its port is in use, and leaves the other alone', () =>
    owning(async (own) => {
      const first = own(await serve({ port: 0 }));
      const port = Number(new URL(first.url).port);
      expect((await rejection(serve({ port }), 'UNAVAILABLE')).message).to.include(
        `${port}: the port is in use`,
      );
      expect(await own(await connect(first.url)).count(Thing, {})).to.equal(0);
    }));

  const DISAGREEMENTS = {
    'its peers in another order': ([a, b]) => ['--partition=0', `--peers=${b},${a}`],
    'one more peer': ([a, b, c]) => ['--partition=1', `--peers=${a},${b},${c}`],
    "another's partition": ([a, b]) => ['--partition=0', `--peers=${a},${b}`],
    'no peers': () => [],
  };
  for (const [what, flags] of Object.entries(DISAGREEMENTS)) {
    it(`with ${what} is refused by clients and logged by its peer`, () =>
      owning(async (own) => {
        const ports = await freePorts(3);
        const urls = ports.map(urlOf);
        own(await startDaemon(['serve', `--port=${ports[1]}`, ...flags(urls)]));
        const sound = own(await startDaemon(['serve', '--partition=0', `--peers=${urls.slice(0, 2)}`]));

        const { message } = await rejection(connect(sound.url), 'PROTOCOL_ERROR');
        expect(message).to.include('disagree').and.include(urls[1]).and.include('--peers');
        await until(() => sound.stderr().includes('disagrees'));
      }));
  }
});
