/** Holds every call of a client to its timeout, with the slack that docs/api.md allows. */
import { DEFAULT_CONNECT_TIMEOUT_MS } from '../../dist/client/connect.js';
import { DEFAULT_LOCK_TIMEOUT_MS } from '../../dist/client/handle.js';
import { DEFAULT_COMMIT_TIMEOUT_MS } from '../../dist/client/transactions/attempt.js';

/** The docs say "about 1.5 s" for a node that has gone silent. A call may also have to wait for a connection. */
const SILENCE_SLACK_MS = 2000;
const SWEEP_MS = 1000;

/** Where each call has its options. */
const OPTIONS_AT = {
  write: 2,
  writeMultiple: 2,
  read: 2,
  readById: 2,
  readByIds: 2,
  readMultiple: 2,
  take: 2,
  takeById: 2,
  takeMultiple: 2,
  count: 2,
  change: 3,
};

/** Where each call has a function that is given a transaction, and where that function gets it. */
const CALLBACKS = { transaction: [0, 0], resume: [1, 0], worker: [2, 1] };

export class Timeouts {
  #process;
  #lockTimeoutMs;
  #slackMs;
  #calls = new Set();

  /** `options` are those that the client has connected with. */
  constructor(process, options = {}) {
    const { lockTimeout = DEFAULT_LOCK_TIMEOUT_MS, connectTimeout = DEFAULT_CONNECT_TIMEOUT_MS } = options;
    this.#process = process;
    this.#lockTimeoutMs = lockTimeout;
    this.#slackMs = connectTimeout + SILENCE_SLACK_MS;
    const sweep = () => {
      process.world.after(SWEEP_MS, sweep, process);
      for (const call of this.#calls) this.#check(call);
    };
    sweep();
  }

  /** Gives a stand-in for a space or a transaction, through which calls are timed. */
  watch(target) {
    return this.#intercept(target, (name, args) => {
      if (name in OPTIONS_AT) {
        const byDefault = name === 'take' || name === 'takeMultiple' ? 0 : this.#lockTimeoutMs;
        const timeoutMs = args[OPTIONS_AT[name]]?.timeout ?? byDefault;
        return this.#time(`${name} of ${args[0].name}`, timeoutMs, target[name](...args));
      }
      if (name in CALLBACKS) {
        const [callbackAt, txAt] = CALLBACKS[name];
        const callback = args[callbackAt];
        args[callbackAt] = (...given) => callback(...given.with(txAt, this.watch(given[txAt])));
      }
      const result = target[name](...args);
      if (name === 'commit') return this.#time(name, args[0]?.timeout ?? DEFAULT_COMMIT_TIMEOUT_MS, result);
      if (name === 'begin') return result.then((tx) => this.watch(tx));
      return name === 'atomic' ? this.#watchAtomic(result) : result;
    });
  }

  #watchAtomic(steps) {
    return this.#intercept(steps, (name, args) => {
      const result = steps[name](...args);
      if (name !== 'commit') return this.#watchAtomic(result);
      return this.#time('atomic', args[0]?.timeout ?? this.#lockTimeoutMs, result);
    });
  }

  #intercept(target, call) {
    const get = (_, name) =>
      typeof target[name] === 'function' ? (...args) => call(name, args) : target[name];
    return new Proxy(target, { get });
  }

  #time(what, timeoutMs, promise) {
    const { world, runningMs } = this.#process;
    const call = { what, timeoutMs, madeAt: world.now, runningMs };
    this.#calls.add(call);
    return promise.finally(() => {
      this.#calls.delete(call);
      this.#check(call);
      if (this.#process.runningMs - runningMs > timeoutMs + 1000) world.count('calls that used their slack');
    });
  }

  /** Time for which the client itself was frozen doesn't count. */
  #check({ what, timeoutMs, madeAt, runningMs }) {
    const { world, name } = this.#process;
    const tookMs = this.#process.runningMs - runningMs;
    if (tookMs <= timeoutMs + this.#slackMs) return;
    world.fail(
      'no call outlives its timeout',
      `${name}'s ${what} at ${madeAt.toFixed(3)}, with a timeout of ${timeoutMs} ms and ${this.#slackMs} ms of slack, has taken ${Math.round(tookMs)} ms`,
    );
  }
}
