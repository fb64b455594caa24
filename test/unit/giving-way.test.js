// The session's turns are given by hand here, so that a test can act between any two of its steps.
import { deepStrictEqual } from 'node:assert';
import { once } from 'node:events';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect } from 'chai';
import { WebSocketServer } from 'ws';
import { SpaceError } from '../../dist/space/model/errors.js';
import { DEFAULT_LIMITS } from '../../dist/space/model/limits.js';
import { Decoder, Encoder } from '../../dist/space/protocol/codec.js';
import { writeHandshake } from '../../dist/space/protocol/handshake.js';
import { PieceJoiner } from '../../dist/space/protocol/pieces.js';
import { Part } from '../../dist/space/protocol/replication-messages.js';
import { Status } from '../../dist/space/protocol/session-messages.js';
import { OPEN_ON_LOOPBACK } from '../../dist/space/server/access.js';
import { STEP_WEIGHT } from '../../dist/space/server/pace.js';
import { SocketSession } from '../../dist/space/server/socket-session.js';
import { owning } from '../support/concurrently.js';
import { rawClient } from '../support/raw-client.js';
import { until } from '../support/waiting.js';

const ENTRIES = Array.from({ length: 20_000 }, (_, id) => ({ id, text: `${id} `.repeat(10) }));
const LEAVING = new SpaceError('UNAVAILABLE', 'It is leaving.');

/** One session and its client. `frames` has all that the client gets after the handshake. */
async function connected(own, hello = {}) {
  const server = new WebSocketServer({ host: '127.0.0.1', port: 0 });
  await once(server, 'listening');
  own({ stop: () => (server.clients.forEach((socket) => socket.terminate()), server.close()) });
  const [turns, calls, frames] = [[], [], []];
  const node = { turns, calls, frames, ended: false };
  const service = {
    welcome: () => ({ partition: 0, peers: [], history: 'history' }),
    accept: () => ({ handle: (callId) => calls.push(callId), close: () => (node.ended = true) }),
  };
  server.on('connection', (socket, { socket: stream }) => {
    const rules = { access: OPEN_ON_LOOPBACK, limits: DEFAULT_LIMITS, logger: { warn() {} } };
    const session = new SocketSession({
      socket,
      stream,
      service,
      ...rules,
      soon: (task) => turns.push(task),
    });
    Object.assign(node, { socket, stream, session });
  });
  const client = own(await rawClient(`ws://127.0.0.1:${server.address().port}`, { greet: false }));
  client.socket.send(writeHandshake({ key: 'key', ...hello }));
  await client.next();
  const [joiner, decoder] = [new PieceJoiner(), new Decoder()];
  client.socket.on('message', (data, binary) => {
    const frame = binary && joiner.add(data);
    if (!binary || frame) frames.push(binary ? decoder.decode(frame) : JSON.parse(data));
  });
  /** Gives the session one turn after another, until the condition holds. */
  node.stepUntil = async (condition, afterEach = () => {}) => {
    for (await nextTurn(); !condition(); await nextTurn()) {
      if (turns.length === 0) await until(() => turns.length > 0 || condition());
      if (condition()) return;
      turns.shift()();
      afterEach();
    }
  };
  node.stepIntoFrame = () => {
    const before = node.stream.bytesWritten;
    return node.stepUntil(() => node.stream.bytesWritten > before + 1000);
  };
  return { node, client };
}

const isReply = (frame) => frame[0] > 0;

describe('a large reply', () => {
  for (const pieces of [false, true]) {
    const to = pieces ? 'a browser' : 'a client in Node';

    it(`reaches ${to} as one frame, in its order, with heartbeats only around it`, () =>
      owning(async (own) => {
        const { node } = await connected(own, { pieces });
        const { session, stream, frames } = node;
        session.resolve(1, 'before');
        session.resolve(2, [ENTRIES, null]);
        session.resolve(3, { id: 0, text: 'after' });
        let [written, mostInOneStep] = [stream.bytesWritten, 0];
        await node.stepUntil(
          () => frames.some((frame) => frame[0] === 3),
          () => {
            mostInOneStep = Math.max(mostInOneStep, stream.bytesWritten - written);
            written = stream.bytesWritten;
            // The client counts as alive, whether or not it has had the time to answer a ping.
            Object.defineProperty(stream, 'bytesRead', { value: stream.bytesRead + 1, configurable: true });
            session.beat();
            session.stalled('It waits.');
          },
        );
        deepStrictEqual(frames.filter(isReply), [
          [1, 'before'],
          [2, [ENTRIES, null]],
          [3, { id: 0, text: 'after' }],
        ]);
        expect(mostInOneStep).to.be.within(1000, 2 * STEP_WEIGHT);
        const ahead = frames.slice(
          0,
          frames.findIndex((frame) => frame[0] === 3),
        );
        expect(
          ahead.some((frame) => frame[1]?.readThrough === 0),
          'a heartbeat',
        ).to.equal(true);
        expect(
          ahead.some((frame) => frame[1]?.stalled),
          'a notice of a stall',
        ).to.equal(false);
      }));

    it(`is finished before a goodbye to ${to}`, () =>
      owning(async (own) => {
        const { node, client } = await connected(own, { pieces });
        node.session.resolve(1, ENTRIES);
        node.session.resolve(2, 'after');
        await node.stepIntoFrame();
        node.session.dismiss(LEAVING, 'clean');
        node.session.resolve(3, 'too late');
        expect([node.ended, node.session.closing]).to.deep.equal([true, true]);
        await node.stepUntil(() => node.frames.length === 3);
        deepStrictEqual(node.frames.slice(0, 2), [
          [1, ENTRIES],
          [2, 'after'],
        ]);
        expect(node.frames[2]).to.include({ clean: true });
        expect(await client.closed).to.equal(1001);
      }));
  }

  it('is encoded only as fast as the client reads, and holds its requests back', () =>
    owning(async (own) => {
      const { node, client } = await connected(own);
      const result = Array.from({ length: 8 }, () => 'x'.repeat(4 * 1024 * 1024));
      client.socket.pause();
      node.session.resolve(1, result);
      await nextTurn();
      client.request(2, Status, []);
      while (node.turns.length > 0) node.turns.shift()();
      expect(node.socket.bufferedAmount - DEFAULT_LIMITS.sendBufferBytes).to.be.within(0, 2 * STEP_WEIGHT);
      expect(node.calls).to.deep.equal([]);
      client.socket.resume();
      await node.stepUntil(() => node.frames.length === 1 && node.calls.length === 1);
      deepStrictEqual(node.frames, [[1, result]]);
    }));

  it('is dropped when the client hangs up half way', () =>
    owning(async (own) => {
      const { node, client } = await connected(own);
      node.session.resolve(1, Array(100).fill(ENTRIES));
      await node.stepIntoFrame();
      client.stop();
      await node.stepUntil(() => node.ended);
      for (const turn of node.turns.splice(0)) turn();
      expect([node.turns, node.frames]).to.deep.equal([[], []]);
    }));

  it("ends the connection without a goodbye if it can't be finished", () =>
    owning(async (own) => {
      const { node, client } = await connected(own);
      node.session.resolve(1, [...ENTRIES, Symbol('has no encoding')]);
      await node.stepUntil(() => node.ended);
      expect([await client.closed, node.frames]).to.deep.equal([1006, []]);
    }));

  it("turns a clean goodbye into an abrupt one if it can't be begun", () =>
    owning(async (own) => {
      const { node } = await connected(own);
      node.session.resolve(1, [Symbol('has no encoding'), ...ENTRIES]);
      node.session.dismiss(LEAVING, 'clean');
      await node.stepUntil(() => node.frames.length > 0);
      expect(node.frames[0]).to.include({ clean: false });
      expect(node.frames[0].error[0]).to.equal('LIMIT_EXCEEDED');
    }));
});

describe('a session gives way', () => {
  it('between replies that are only large together', () =>
    owning(async (own) => {
      const { node } = await connected(own);
      const text = 'x'.repeat(STEP_WEIGHT / 4);
      const before = node.stream.bytesWritten;
      for (let id = 1; id <= 40; id++) node.session.resolve(id, text);
      await nextTurn();
      expect(node.stream.bytesWritten - before).to.be.within(1, 2 * STEP_WEIGHT);
      const answered = () => node.frames.flat().filter((each) => each !== text);
      await node.stepUntil(() => answered().length === 40);
      expect(answered()).to.deep.equal(Array.from({ length: 40 }, (_, at) => at + 1));
    }));

  for (const perFrame of [1, 4]) {
    it(`between large requests, with ${perFrame} in a frame`, () =>
      owning(async (own) => {
        const { node, client } = await connected(own);
        const encoder = new Encoder();
        const request = (id) => [id, Part.code, Part.args.pack({ bytes: new Uint8Array(STEP_WEIGHT) })];
        const ids = [1, 2, 3, 4, 5, 6, 7, 8];
        for (let at = 0; at < ids.length; at += perFrame)
          client.socket.send(encoder.encode(ids.slice(at, at + perFrame).flatMap(request)));
        await until(() => node.turns.length > 0);
        expect([node.calls, node.socket.isPaused]).to.deep.equal([[], true]);
        let served = 0;
        await node.stepUntil(
          () => node.calls.length === ids.length,
          () => {
            expect(node.calls.length - served).to.be.at.most(1);
            served = node.calls.length;
          },
        );
        expect(node.calls).to.deep.equal(ids);
      }));
  }
});
