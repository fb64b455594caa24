/** Connections that behave as TCP does: what arrives is in order, but it may be late, or stop for good. */

/** One end of a connection. `events` has `message` and `closed`. */
class End {
  open = true;
  received = 0;
  peer;
  events;
  /** What it has sent and is still on the way, oldest first. */
  inFlight = [];
  /** Nothing that it sends from now on arrives. */
  muted = false;
  #network;
  #lastArrival = 0;

  constructor(network, host, process) {
    this.#network = network;
    this.host = host;
    this.process = process;
    network.ends.add(this);
  }

  send(data) {
    const copy = typeof data === 'string' ? data : Buffer.from(data);
    this.transmit((peer) => {
      peer.received += copy.length;
      peer.events.message(copy);
    });
  }

  /** Has `arrive` called in the peer's process, after all that was sent before. */
  transmit(arrive) {
    if (!this.open || this.muted) return;
    const { world } = this.#network;
    this.#lastArrival = Math.max(this.#lastArrival, this.#network.arrival(this.host, this.peer.host));
    this.inFlight.push(arrive);
    // Each event takes the oldest, so that a thaw can't change the order.
    const deliver = () => {
      const oldest = this.inFlight.shift();
      if (this.peer.open) oldest?.(this.peer);
    };
    world.at(this.#lastArrival, deliver, this.peer.process);
  }

  close() {
    this.transmit((peer) => peer.drop('the peer closed it'));
    this.drop('it was closed');
  }

  mute() {
    this.muted = true;
    this.inFlight = [];
  }

  /** Closes this end, without a word to the other. */
  drop(reason) {
    if (!this.open) return;
    this.open = false;
    this.#network.ends.delete(this);
    this.process.soon(() => this.events?.closed(reason));
  }
}

export class Network {
  ends = new Set();
  #listeners = new Map();
  /** For `from>to`: the time before which nothing gets through. */
  #blocked = new Map();
  #latencyMs;

  constructor(world) {
    this.world = world;
    this.#latencyMs = world.random.spread(0.3, 8);
  }

  /** `accept` gets the serving end of each connection to `ws://<the process's name>`. */
  listen(process, accept) {
    this.#listeners.set(process.name, { process, accept });
  }

  /** The product's `Transport`, for one process. */
  transport(process) {
    return {
      defer: (task) => globalThis.process.nextTick(task),
      open: (url, events) => {
        const end = this.#connect(process, url.slice('ws://'.length), events);
        return {
          buffered: 0,
          get received() {
            return end.received;
          },
          send: (data) => end.send(data),
          close: () => end.close(),
          destroy: () => end.close(),
        };
      },
    };
  }

  arrival(from, to) {
    const { now, random } = this.world;
    const start = this.#blocked.size > 0 ? Math.max(now, this.#blocked.get(`${from}>${to}`) ?? 0) : now;
    return start + this.#latencyMs * (0.1 + random.fraction()) * (random.chance(0.01) ? 20 : 1);
  }

  /** Holds up all that one host sends to another. */
  block(from, to, durationMs) {
    const link = `${from}>${to}`;
    this.#blocked.set(link, Math.max(this.#blocked.get(link) ?? 0, this.world.now + durationMs));
  }

  /** Loses what is on the way. The far end finds out later than this one. */
  cut(end) {
    const { peer } = end;
    if (this.world.random.chance(0.5)) end.mute();
    peer?.mute();
    end.drop('ECONNRESET');
    this.world.after(this.world.random.spread(1, 1500), () => peer?.drop('ECONNRESET'));
  }

  /** Nothing more arrives, and neither end is told. */
  silence(end) {
    end.mute();
    if (this.world.random.chance(0.5)) end.peer?.mute();
  }

  endsOf(process) {
    return [...this.ends].filter((end) => end.process === process);
  }

  /** The system closes a dead process's sockets. A machine without power says nothing, until it is back and resets them. */
  died(process, { silentForMs }) {
    for (const end of this.endsOf(process)) {
      if (silentForMs === 0 && end.peer) end.close();
      else end.mute();
      end.drop('it died');
      if (silentForMs > 0) this.world.after(silentForMs, () => end.peer?.drop('ECONNRESET'));
    }
  }

  #connect(process, host, events) {
    const near = new End(this, process.name, process);
    near.events = events;
    // Until it is accepted there is nobody to send to.
    near.muted = true;
    const reach = () => {
      const listener = this.#listeners.get(host);
      if (!near.open) return;
      if (!listener?.process.alive) return near.drop('ECONNREFUSED');
      const far = new End(this, host, listener.process);
      [near.peer, far.peer, near.muted] = [far, near, false];
      near.transmit(() => {
        listener.accept(far);
        far.transmit(() => events.opened());
      });
    };
    this.world.at(this.arrival(process.name, host), reach, process);
    return near;
  }
}
