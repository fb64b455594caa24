/** Serves simulated connections with the real `SocketSession`, by dressing each as a `ws` socket. */
import { EventEmitter } from 'node:events';
import { DEFAULT_LIMITS } from '../../dist/space/model/limits.js';
import { Claim } from '../../dist/space/protocol/data-messages.js';
import { HEARTBEAT_MS } from '../../dist/space/protocol/timing.js';
import { OPEN_ON_LOOPBACK } from '../../dist/space/server/access.js';
import { SocketSession } from '../../dist/space/server/socket-session.js';

class ServerSocket extends EventEmitter {
  bufferedAmount = 0;
  #end;
  #fragments = [];

  constructor(end) {
    super();
    this.#end = end;
  }

  send(data, { fin = true } = {}) {
    if (fin && this.#fragments.length === 0) return this.#end.send(data);
    this.#fragments.push(data);
    if (fin) this.#end.send(Buffer.concat(this.#fragments.splice(0)));
  }

  ping() {
    this.#end.transmit((client) => client.transmit((server) => (server.received++, this.emit('pong'))));
  }

  pause() {}

  resume() {}

  close() {
    this.#end.close();
  }

  terminate() {
    this.#end.close();
  }
}

class Stream extends EventEmitter {
  #end;

  constructor(end) {
    super();
    this.#end = end;
    this.remoteAddress = end.peer.host;
  }

  get bytesRead() {
    return this.#end.received;
  }
}

export function listen(network, process, service, logger) {
  const sessions = new Set();
  const watched = { ...service, accept: (key, replies) => watch(process, service, key, replies) };
  let closed = false;
  network.listen(process, (end) => {
    if (closed) return end.close();
    const socket = new ServerSocket(end);
    const session = new SocketSession({
      socket,
      stream: new Stream(end),
      service: watched,
      logger,
      access: OPEN_ON_LOOPBACK,
      limits: DEFAULT_LIMITS,
      soon: process.soon,
    });
    sessions.add(session);
    end.events = {
      message: (data) => socket.emit('message', Buffer.from(data), typeof data !== 'string'),
      closed: () => (sessions.delete(session), socket.emit('close')),
    };
  });
  const beat = () => {
    process.runtime.setTimer(HEARTBEAT_MS, beat);
    for (const session of sessions) session.beat();
  };
  beat();
  return {
    close() {
      closed = true;
      for (const session of sessions) session.end();
    },
  };
}

const brief = (_, value) => (value instanceof Uint8Array ? `${value.length} bytes` : value);

/** Makes each request a point at which a fault can strike, and shows it and its answer in the trace. */
function watch(process, service, key, replies) {
  const { world } = process;
  const log = (text) => world.log(process.name, `${key.slice(0, 4)} ${text}`.slice(0, 220));
  /** The xid of each claim that is yet to be answered, by its call id. */
  const claims = new Map();
  const endpoint = service.accept(key, {
    stalled: (reason) => replies.stalled(reason),
    dismiss: (...args) => replies.dismiss(...args),
    resolve(callId, result) {
      if (world.tracing) log(`< #${callId} ${JSON.stringify(result)}`);
      if (claims.has(callId) && result !== null) world.onClaim(claims.get(callId));
      claims.delete(callId);
      replies.resolve(callId, result);
    },
    reject(callId, error) {
      if (world.tracing) log(`< #${callId} ${error.code} ${error.message}`);
      claims.delete(callId);
      replies.reject(callId, error);
    },
  });
  return {
    handle(callId, kind, args) {
      if (world.tracing) log(`> #${callId} ${kind.name} ${JSON.stringify(kind.args.pack(args), brief)}`);
      if (kind === Claim) claims.set(callId, args.tx.xid ?? args.tx);
      process.point(kind.name);
      if (process.alive) endpoint.handle(callId, kind, args);
    },
    close: () => (log('has gone'), endpoint.close()),
  };
}
