/**
 * Stands in for etcd, behind the product's `Registry`. The keys are linearizable. A call crosses the
 * simulated network, so it may time out and still take effect, even after its caller has died.
 */
export const ETCD_HOST = 'etcd';
const CALL_TIMEOUT_MS = 700;
/** etcd looks for expired leases this often, so a key outlives its lease by up to as much. */
const SWEEP_MS = 500;
/** A new leader gives every lease its whole length again, and this much more. */
const ELECTION_MS = 1000;

export class SimulatedEtcd {
  /** Hears of each swap that takes effect, with the key and the values before and after. */
  onSwap = () => {};
  #world;
  #network;
  #keys = new Map();
  #leases = new Map();
  #revision = 1;
  #leaseSerial = 0;
  #quorumAt = 0;
  #flakyUntil = 0;

  constructor({ world, network }) {
    this.#world = world;
    this.#network = network;
    const sweep = () => {
      world.after(SWEEP_MS, sweep);
      for (const [id, { endsAt }] of this.#leases) if (endsAt < world.now) this.#expire(id);
    };
    world.after(SWEEP_MS * world.random.fraction(), sweep);
  }

  read(key) {
    const stored = this.#keys.get(key);
    return stored && JSON.parse(stored.value);
  }

  /** Nothing is served and no lease ends. Some of the calls that came meanwhile are carried out afterwards. */
  loseQuorum(durationMs) {
    this.#world.log(ETCD_HOST, `FAULT: has no quorum for ${Math.round(durationMs)} ms`);
    this.#quorumAt = Math.max(this.#quorumAt, this.#world.now + durationMs);
    for (const lease of this.#leases.values()) {
      if (lease.endsAt < this.#quorumAt) this.#world.count('leases extended by a loss of quorum');
      lease.endsAt = this.#quorumAt + lease.ttlMs + ELECTION_MS;
    }
  }

  /** As a leader may that wakes from a stall, having heard none of the renewals. */
  endLeasesEarly() {
    this.#world.log(ETCD_HOST, 'FAULT: ends all leases');
    for (const id of this.#leases.keys()) this.#revoke(id);
  }

  /** Calls are slow, or fail before or after they take effect. */
  falter(durationMs) {
    this.#world.log(ETCD_HOST, `FAULT: falters for ${Math.round(durationMs)} ms`);
    this.#flakyUntil = this.#world.now + durationMs;
  }

  /** The product's `Registry`, for one process. */
  registry(process) {
    let closed = false;
    const call = (name, ...steps) =>
      closed ? Promise.reject(new Error('the node is stopping')) : this.#call(process, name, steps);
    return {
      grantLease: (ttlMs) => call('grant', () => this.#grant(ttlMs)),
      revokeLease: (lease) => call('revoke', () => this.#revoke(lease)),
      put: (key, value, lease) => call('put', () => this.#put(key, value, lease)),
      swap: (key, revision, value) => call('swap', () => this.#swap(key, revision, value)),
      renewAndRead: (lease) =>
        call(
          'renewal',
          () => this.#renew(lease),
          () => ({ revision: this.#revision, keys: new Map(this.#keys) }),
        ),
      close: () => void (closed = true),
    };
  }

  /** Each step is one round trip. One that gives undefined is the last. */
  #call(process, name, steps) {
    const world = this.#world;
    const { random } = world;
    return new Promise((resolve, reject) => {
      if (!process.alive) return;
      let failed = false;
      const fail = (error) => ((failed = true), timer.cancel(), reject(error));
      const timer = process.runtime.setTimer(CALL_TIMEOUT_MS, () => fail(new Error('deadline exceeded')));
      const flaky = (chance) => world.now < this.#flakyUntil && random.chance(chance);
      const arrival = (from, to) =>
        this.#network.arrival(from, to) +
        (flaky(name === 'swap' ? 0.6 : 0.15) ? random.spread(100, 3000) : 0);
      const reply = (arrive) => world.at(arrival(ETCD_HOST, process.name), () => failed || arrive(), process);
      const unavailable = () => reply(() => fail(new Error('etcdserver: leader changed')));
      const send = () => {
        if (flaky(0.1)) unavailable();
        world.at(arrival(process.name, ETCD_HOST), () => (flaky(0.1) ? unavailable() : serve()));
      };
      const serve = () => {
        if (world.now < this.#quorumAt) return random.chance(0.5) && world.at(this.#quorumAt, serve);
        let result;
        try {
          result = steps.shift()();
        } catch (error) {
          return reply(() => fail(error));
        }
        if (name === 'swap' && result !== undefined) {
          if (failed) world.count('swaps that took effect after they had failed');
          process.point('etcd swap');
        }
        if (flaky(0.1)) return unavailable();
        reply(() => (result !== undefined && steps.length > 0 ? send() : (timer.cancel(), resolve(result))));
      };
      send();
    });
  }

  #grant(ttlMs) {
    const id = String(++this.#leaseSerial);
    this.#leases.set(id, { ttlMs, endsAt: this.#world.now + ttlMs, keys: new Set() });
    return id;
  }

  /** One that has run out can't be renewed, though the sweep has yet to find it. */
  #renew(id) {
    const lease = this.#leases.get(id);
    if (lease && lease.endsAt < this.#world.now) return this.#expire(id);
    return lease && (lease.endsAt = this.#world.now + lease.ttlMs);
  }

  #expire(id) {
    this.#world.count('leases that ran out');
    this.#revoke(id);
  }

  #revoke(id) {
    const { keys } = this.#lease(id);
    this.#leases.delete(id);
    if (keys.size > 0) this.#revision++;
    for (const key of keys) {
      this.#keys.delete(key);
      this.#world.log(ETCD_HOST, `${key} is gone`);
    }
  }

  #put(key, value, id) {
    this.#lease(id).keys.add(key);
    this.#write(key, value);
  }

  #swap(key, revision, value) {
    if ((this.#keys.get(key)?.revision ?? 0) !== revision) return this.#world.count('swaps refused');
    const before = this.read(key);
    this.#write(key, value);
    this.onSwap(key, before, this.read(key));
    return this.#revision;
  }

  #write(key, value) {
    this.#keys.set(key, { value, revision: ++this.#revision });
    if (this.#world.tracing) this.#world.log(ETCD_HOST, `${key} = ${value}, revision ${this.#revision}`);
  }

  #lease(id) {
    const lease = this.#leases.get(id);
    if (!lease) throw new Error('etcdserver: requested lease not found');
    return lease;
  }
}
