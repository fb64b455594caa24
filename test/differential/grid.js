/** Real partitions and handles in this process, on a clock that moves only from one event to the next. */
import { setImmediate as settle } from 'node:timers/promises';
import { Cluster } from '../../dist/client/cluster/cluster.js';
import { DirectLink } from '../../dist/client/connections/direct-link.js';
import { Handle, KEY_LENGTH } from '../../dist/client/handle/handle.js';
import { Space } from '../../dist/client/api/space.js';
import { systemRuntime } from '../../dist/space/model/runtime.js';
import { Partition } from '../../dist/space/partition/partition.js';
import { Random } from '../simulation/random.js';

const EPOCH_MS = 1_700_000_000_000;
/** No program holds a lock for this long, so a call that times out was in a deadlock that nobody found. */
const LOCK_TIMEOUT_MS = 20_000;
export const TRANSACTION_LEASE_MS = 10_000_000;
const ignore = () => {};
const logger = { debug: ignore, info: ignore, warn: ignore, error: ignore };

export class Grid {
  now = 0;
  /** How many requests, answers and slices are on their way. */
  messages = 0;
  /** What partitions and handles have reported with no caller to tell. */
  errors = [];
  /** By time, with the next one last. */
  #events = [];
  #partitions;
  #runtime;
  #delayed;

  /** With `delayed`, messages take a seeded time. Otherwise links are direct, as in an embedded space. With
   * `sliced`, the partitions give way after every few units of work, and each slice takes a seeded time. */
  constructor({ partitions, delayed, sliced, seed }) {
    const random = (this.random = new Random(seed));
    this.#delayed = delayed;
    this.#runtime = {
      ...systemRuntime,
      now: () => EPOCH_MS + this.now,
      wallNow: () => EPOCH_MS + this.now,
      random: () => random.fraction(),
      randomId: (length) => random.id(length),
      setTimer: (delayMs, fire) => {
        const event = this.#at(this.now + delayMs, fire);
        return { cancel: () => void (event.run = undefined), keepAlive: ignore };
      },
    };
    const mostUnits = sliced && random.pick([1, 40, 200]);
    const slicing = sliced
      ? {
          units: () => random.between(1, mostUnits),
          smallCount: random.pick([0, 1, 2]),
          rowObjects: random.pick([0, 2]),
          soon: (task) => {
            this.messages++;
            this.#at(this.now + random.spread(0.01, 2), () => (this.messages--, task()));
          },
        }
      : undefined;
    const crashed = (error) => this.errors.push(error);
    this.#partitions = Array.from({ length: partitions }, (_, index) => {
      const peers = this.#links(random.id(KEY_LENGTH), partitions);
      return new Partition({ index, peers, runtime: this.#runtime, logger, slicing, crashed });
    });
  }

  connect() {
    const key = this.random.id(KEY_LENGTH);
    const cluster = new Cluster(this.#links(key, this.#partitions.length), this.#runtime);
    const handle = new Handle({
      cluster,
      key,
      managers: undefined,
      lockTimeoutMs: LOCK_TIMEOUT_MS,
      outageMs: 0,
    });
    const space = new Space(handle, async () => {});
    space.on('error', (error) => this.errors.push(error));
    return space;
  }

  sleep(delayMs) {
    return new Promise((resolve) => this.#at(this.now + delayMs, resolve));
  }

  /** Runs the next event that is due by `limit`, and all the promise callbacks that it causes. False if none is. */
  async step(limit = Infinity) {
    const events = this.#events;
    while (events.length > 0 && !events.at(-1).run) events.pop();
    if (events.length === 0 || events.at(-1).time > limit) return false;
    const { time, run } = events.pop();
    this.now = time;
    run();
    await settle();
    return true;
  }

  async advance(delayMs) {
    const end = this.now + delayMs;
    await settle();
    while (await this.step(end));
    this.now = end;
  }

  #at(time, run) {
    const event = { time, run };
    this.#events.splice(this.#events.findLastIndex((other) => other.time > time) + 1, 0, event);
    return event;
  }

  #links(key, count) {
    return Array.from({ length: count }, (_, index) => {
      if (!this.#delayed) return new DirectLink(key, () => this.#partitions[index]);
      const link = new DirectLink(key, () => this.#distant(this.#partitions[index]));
      // Everything is copied on the way, so the client may act as it does over a socket.
      link.direct = false;
      return link;
    });
  }

  #distant(partition) {
    const accept = (key, replies) => {
      const [there, back] = [this.#wire(), this.#wire()];
      const endpoint = partition.accept(key, {
        resolve: (callId, result) => back(result, (copy) => replies.resolve(callId, copy)),
        reject: (callId, error) => back(null, () => replies.reject(callId, error)),
      });
      return {
        handle: (callId, kind, args) =>
          there(kind.args.pack(args), (copy) => endpoint.handle(callId, kind, kind.args.unpack(copy))),
        close: () => there(null, () => endpoint.close()),
      };
    };
    return { history: partition.history, accept };
  }

  /** One direction of a connection. It keeps its order, and some are much slower than others. */
  #wire() {
    const slowestMs = this.random.pick([0.5, 2, 20]);
    let last = 0;
    return (payload, deliver) => {
      const copy = structuredClone(payload);
      last = Math.max(last, this.now + this.random.spread(0.05, slowestMs));
      this.messages++;
      this.#at(last, () => {
        this.messages--;
        deliver(copy);
      });
    };
  }
}
