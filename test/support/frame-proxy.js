// A loopback WebSocket proxy that reads the protocol, and can stop a connection at a chosen message.
import { once } from 'node:events';
import { WebSocket, WebSocketServer } from 'ws';
import { MESSAGES } from '../../dist/space/protocol/catalogue.js';
import { Decoder } from '../../dist/space/protocol/codec.js';

/** One direction of one connection. Frames stay in order, so all that follow a held one wait behind it. */
class Lane {
  holds = 0;
  #queue = [];

  constructor(to) {
    this.to = to;
    to.once('open', () => this.flush());
  }

  push(data, binary) {
    this.#queue.push([data, binary]);
    this.flush();
  }

  flush() {
    if (this.holds > 0 || this.to.readyState !== WebSocket.OPEN) return;
    for (const [data, binary] of this.#queue.splice(0)) this.to.send(data, { binary });
  }
}

/** The target needn't be running. While it isn't, connections are closed at once. */
export async function startFrameProxy(targetUrl) {
  const traps = new Set();
  const seen = [];
  const watchers = [(call) => seen.push(call)];
  const server = new WebSocketServer({ host: '127.0.0.1', port: 0 });
  server.on('connection', (caller) => relay(caller, new WebSocket(targetUrl), traps, watchers));
  await once(server, 'listening');
  return {
    url: `ws://127.0.0.1:${server.address().port}`,
    /** Every request so far, as `{ name, args }`. */
    seen,
    /** Shows the listener each later request. */
    watch: (listener) => void watchers.push(listener),
    /**
     * Holds the next `request` with this message name, or its `reply`, whose arguments `matches` accepts.
     * `reached` resolves when it is held. Then `release` lets it go on, and `cut` loses it with its connection.
     */
    hold(name, phase, matches = () => true) {
      const trap = { name, phase, matches };
      const reached = new Promise((resolve) => (trap.spring = resolve));
      traps.add(trap);
      return {
        reached,
        release: () => traps.delete(trap) || trap.release(),
        cut: () => traps.delete(trap) || trap.cut(),
      };
    },
    stop() {
      for (const caller of server.clients) caller.terminate();
      return new Promise((resolve) => server.close(resolve));
    },
  };
}

function relay(caller, node, traps, watchers) {
  const cut = () => [caller, node].forEach((socket) => socket.terminate());
  const calls = new Map();

  function forward(from, to, phase, callsIn) {
    const [lane, decoder] = [new Lane(to), new Decoder()];
    from.on('error', () => {});
    // What was passed on still arrives, as it would from a real peer. What is held is lost.
    from.on('close', () => (to.readyState === WebSocket.OPEN ? to.close() : to.terminate()));
    from.on('message', (data, binary) => {
      for (const { name, args } of binary ? callsIn(decoder.decode(data)) : []) {
        for (const trap of traps) {
          if (trap.phase !== phase || trap.name !== name || !trap.matches(args)) continue;
          traps.delete(trap);
          lane.holds++;
          trap.release = () => ((trap.release = () => {}), lane.holds--, lane.flush());
          trap.cut = cut;
          trap.spring();
        }
      }
      lane.push(data, binary);
    });
  }

  forward(caller, node, 'request', function* (values) {
    for (let at = 0; at < values.length; at += 3) {
      const call = { name: MESSAGES.get(values[at + 1]).name, args: values[at + 2] };
      calls.set(values[at], call);
      for (const watcher of watchers) watcher(call);
      yield call;
    }
  });
  forward(node, caller, 'reply', function* (values) {
    for (let at = 0; at < values.length; at += 2) if (values[at] !== 0) yield calls.get(Math.abs(values[at]));
  });
}
