/** Connections that behave as TCP does: what arrives is in order, but it may be late, or stop for good. */

/** On a slow link, a message arrives in pieces that each take this long. */
const PIECE_MS = 100;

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
  /** It has carried calls, and not only a handshake. */
  used = false;
  #network;
  #lastArrival = 0;
  /** When a slow link will have taken all that was sent so far. */
  #busyUntil = 0;

  constructor(network, host, process) {
    this.#network = network;
    this.host = host;
    this.process = process;
    network.ends.add(this);
  }

  send(data) {
    const copy = typeof data === 'string' ? data : Buffer.from(data);
    this.used ||= typeof data !== 'string';
    const { world } = this.#network;
    if (this.used && !this.#getsThrough && this.peer.#getsThrough) this.process.traffic.unheardAt = world.now;
    if (!this.open || this.muted) return;
    const bytesPerMs = this.#network.bytesPerMs(this.host, this.peer.host);
    if (copy.length > bytesPerMs * PIECE_MS) world.count('messages that arrived in pieces');
    for (let left = copy.length; left > 0;) {
      const bytes = Math.min(left, Math.ceil(bytesPerMs * PIECE_MS));
      const last = (left -= bytes) === 0;
      this.#busyUntil = Math.max(this.#busyUntil, world.now) + bytes / bytesPerMs;
      this.transmit((peer) => {
        peer.received += bytes;
        if (last) peer.events.message(copy);
      });
    }
    for (const { process } of [this, this.peer]) process.traffic.slowUntil(this.#busyUntil);
  }

  get #getsThrough() {
    return this.open && !this.muted && !this.#network.isBlocked(this.host, this.peer.host);
  }

  /** Has `arrive` called in the peer's process, after all that was sent before. */
  transmit(arrive) {
    if (!this.open || this.muted) return;
    const { world } = this.#network;
    const queuedMs = Math.max(0, this.#busyUntil - world.now);
    const arrival = this.#network.arrival(this.host, this.peer.host) + queuedMs;
    this.#lastArrival = Math.max(this.#lastArrival, arrival);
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
    if (this.used) this.process.traffic.lostConnections++;
    this.#network.ends.delete(this);
    this.process.soon(() => this.events?.closed(reason));
  }
}

export class Network {
  ends = new Set();
  #listeners = new Map();
  /** For `from>to`: the time before which nothing gets through. */
  #blocked = new Map();
  /** For `from>to`: how fast each of its connections is, and until when. */
  #throttled = new Map();
  #latencyMs;

  constructor(world, { latencyMs = world.random.spread(0.3, 8) } = {}) {
    this.world = world;
    this.#latencyMs = latencyMs;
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

  isBlocked(from, to) {
    return this.#blocked.size > 0 && this.#blocked.get(`${from}>${to}`) > this.world.now;
  }

  /** Limits each connection from one host to another. What is sent meanwhile stays slow after the limit ends. */
  throttle(from, to, bytesPerSecond, durationMs) {
    this.world.log(
      from,
      `FAULT: sends ${bytesPerSecond} bytes a second to ${to} for ${Math.round(durationMs)} ms`,
    );
    this.#throttled.set(`${from}>${to}`, { bytesPerSecond, until: this.world.now + durationMs });
  }

  bytesPerMs(from, to) {
    const limit = this.#throttled.size > 0 ? this.#throttled.get(`${from}>${to}`) : undefined;
    return limit && this.world.now < limit.until ? limit.bytesPerSecond / 1000 : Infinity;
  }

  /** The time from which no link is held up or slow. */
  get clearAt() {
    return Math.max(0, ...this.#blocked.values(), ...[...this.#throttled.values()].map(({ until }) => until));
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
