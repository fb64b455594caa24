// Heartbeats are given by hand here, so that a minute on a slow link takes no time.
import { once } from 'node:events';
import { expect } from 'chai';
import { WebSocketServer } from 'ws';
import { SocketConnection } from '../../dist/client/connections/socket-connection.js';
import { closedError } from '../../dist/space/model/errors.js';
import { DEFAULT_LIMITS } from '../../dist/space/model/limits.js';
import { ask } from '../../dist/space/protocol/connection.js';
import { Part } from '../../dist/space/protocol/replication-messages.js';
import { Status } from '../../dist/space/protocol/session-messages.js';
import { OPEN_ON_LOOPBACK } from '../../dist/space/server/access.js';
import { SocketSession } from '../../dist/space/server/socket-session.js';
import { nodePlatform } from '../../dist/src/platform/node-platform.js';
import { owning } from '../support/concurrently.js';
import { fakeClock } from '../support/fake-clock.js';
import { rawClient } from '../support/raw-client.js';
import { rejection, until } from '../support/waiting.js';

const LARGE = new Uint8Array(32 * 1024 * 1024);

async function listen(own) {
  const server = new WebSocketServer({ host: '127.0.0.1', port: 0 });
  await once(server, 'listening');
  own({ stop: () => (server.clients.forEach((socket) => socket.terminate()), server.close()) });
  return { server, url: `ws://127.0.0.1:${server.address().port}` };
}

/** A node for one connection, which answers only what the test has it answer. */
async function startNode(own) {
  const { server, url } = await listen(own);
  const node = { url, calls: [], ended: false };
  const service = {
    welcome: () => ({ partition: 0, peers: [], history: 'history' }),
    accept: () => ({ handle: (callId) => node.calls.push(callId), close: () => (node.ended = true) }),
  };
  server.on('connection', (socket, { socket: stream }) => {
    const rules = { access: OPEN_ON_LOOPBACK, limits: DEFAULT_LIMITS, logger: { warn() {} } };
    Object.assign(node, {
      socket,
      stream,
      session: new SocketSession({ socket, stream, service, ...rules }),
    });
  });
  /** Beats once what `send` sends has arrived. */
  node.beatAfter = async (send) => {
    const before = node.stream.bytesRead;
    send();
    await until(() => node.stream.bytesRead > before, 'the node to hear the client');
    node.session.beat();
  };
  return node;
}

/** A client that has stopped reading, and a node that has a large answer for it. */
async function clientBehindWithReading(own) {
  const node = await startNode(own);
  const { socket } = own(await rawClient(node.url));
  socket.pause();
  node.session.resolve(1, LARGE);
  return { node, socket };
}

async function dial(own, { url }, { pieces, onMessage = () => {} } = {}) {
  const { transport } = nodePlatform();
  const open = (at, events) =>
    transport.open(at, { ...events, message: (data) => (onMessage(data), events.message(data)) });
  const clock = fakeClock();
  const connection = new SocketConnection({
    ...{ url, hello: { key: 'key', pieces }, connectTimeoutMs: 1000, redialMs: 0, verify() {} },
    ...{ transport: { ...transport, open }, runtime: clock },
  });
  own({ stop: () => connection.close(closedError()) });
  await connection.ready;
  return { connection, clock };
}

describe('on a slow link', () => {
  it('a node sends no second ping while the pong is stuck behind an upload', () =>
    owning(async (own) => {
      const node = await startNode(own);
      const { socket, next } = own(await rawClient(node.url, { autoPong: false }));
      let pings = 0;
      socket.on('ping', () => pings++);
      for (let beat = 0; beat < 70; beat++)
        await node.beatAfter(() => socket.send(Buffer.of(0), { fin: false }));
      node.session.resolve(1, 'done');
      expect([await next(), pings]).to.deep.equal([[1, 'done'], 1]);
    }));

  it("a client's upload outlasts any number of pings", () =>
    owning(async (own) => {
      const { server, url } = await listen(own);
      const heard = [];
      const events = { message: (data) => heard.push(data), closed: () => heard.push('closed') };
      const socket = nodePlatform().transport.open(url, { ...events, opened: () => socket.send(LARGE) });
      const [peer] = await once(server, 'connection');
      peer.pause();
      await until(() => socket.buffered > 0);
      for (let count = 0; count < 100; count++) peer.ping();
      peer.send('still there');
      await until(() => heard.length > 0);
      peer.resume();
      expect((await Promise.race([once(peer, 'message'), once(peer, 'close')]))[0].length).to.equal(
        LARGE.length,
      );
    }));

  it('a node hears the heartbeats of a client that is far behind with its reading, and drops it when they stop', () =>
    owning(async (own) => {
      const { node, socket } = await clientBehindWithReading(own);
      for (let beat = 0; beat < 20; beat++) await node.beatAfter(() => socket.send(Buffer.of(0x90)));
      expect(node.ended).to.equal(false);
      for (let beat = 0; beat < 7; beat++) node.session.beat();
      expect(node.ended).to.equal(true);
    }));

  it('a node waits longer for a client that it has stopped listening to', () =>
    owning(async (own) => {
      const { node, socket } = await clientBehindWithReading(own);
      await until(() => node.socket.isPaused);
      socket.send(LARGE);
      await until(() => node.stream.readableLength >= node.stream.readableHighWaterMark);
      for (let beat = 0; beat < 50; beat++) node.session.beat();
      expect(node.ended).to.equal(false);
      for (let beat = 0; beat < 11; beat++) node.session.beat();
      expect(node.ended).to.equal(true);
    }));

  it('a client that sees only whole messages can have a large frame in small ones', () =>
    owning(async (own) => {
      const node = await startNode(own);
      const lengths = [];
      const { connection } = await dial(own, node, {
        pieces: true,
        onMessage: (data) => lengths.push(data.length),
      });
      const results = [0xc1, 1].map((byte) => ({ bytes: new Uint8Array(100_000).fill(byte) }));
      for (const [at, result] of results.entries()) {
        const call = ask(connection, Status, {});
        node.session.resolve(at + 1, result);
        expect(await call).to.deep.equal(result);
      }
      expect(Math.max(...lengths)).to.be.below(20_000);
    }));

  it('a caller is told which of its requests are still arriving', () =>
    owning(async (own) => {
      const node = await startNode(own);
      const { connection } = await dial(own, node);
      const arriving = [];
      const send = (name) =>
        connection.send(Status, {}, { resolve() {}, reject() {}, arriving: () => arriving.push(name) });
      send('read');
      await until(() => node.calls.length === 1);
      node.socket.pause();
      send('on its way');
      node.session.beat();
      await until(() => arriving.length > 0);
      node.socket.resume();
      expect(arriving).to.deep.equal(['on its way']);
    }));

  it('so is a caller whose request has to queue behind the parts that were posted for it', () =>
    owning(async (own) => {
      const node = await startNode(own);
      const { connection } = await dial(own, node);
      const part = LARGE.subarray(0, 512 * 1024);
      let arriving = false;
      node.socket.pause();
      for (let count = 0; count < 96; count++) connection.post(Part, { bytes: part });
      connection.send(Status, {}, { resolve() {}, reject() {}, arriving: () => (arriving = true) });
      node.session.beat();
      await until(() => arriving, 'word that the request is arriving').finally(() => node.socket.resume());
    }));
});

describe('a node whose answers are stalled', () => {
  it('has its caller end the calls that are past their timeouts, and no others', () =>
    owning(async (own) => {
      const node = await startNode(own);
      const { connection, clock } = await dial(own, node);
      const [hasty, patient, done] = [0, 60_000, 0].map((ms) => ask(connection, Status, {}, ms));
      await until(() => node.calls.length === 3);
      clock.advance(1250);
      node.session.resolve(3, 'done');
      node.session.stalled('It waits for etcd.');
      expect(await rejection(hasty, 'UNAVAILABLE')).to.include({ message: 'It waits for etcd.', sent: true });
      node.session.resolve(2, 'late');
      expect([await patient, await done]).to.deep.equal(['late', 'done']);
    }));

  it('sends no notice to a client of the first release', () =>
    owning(async (own) => {
      const node = await startNode(own);
      const { socket, next } = own(await rawClient(node.url, { greet: false }));
      socket.send(JSON.stringify({ tuplegrid: 1, key: 'key' }));
      await next();
      node.session.stalled('It waits for etcd.');
      node.session.beat();
      expect([...(await once(socket, 'message'))[0]]).to.deep.equal([0x90]);
    }));
});
