/** Holds every call of a client to its timeout, with the slack that "Timeouts" in docs/api.md allows. */
import { DEFAULT_CONNECT_TIMEOUT_MS } from '../../dist/client/api/connect.js';
import { DEFAULT_LOCK_TIMEOUT_MS } from '../../dist/client/handle/handle.js';
import { DEFAULT_COMMIT_TIMEOUT_MS } from '../../dist/client/transactions/options.js';
import { ABORT_GRACE_MS } from '../../dist/client/transactions/transaction-scope.js';

/** The docs say "about 1.5 s" for a node that has gone silent. */
const SILENCE_SLACK_MS = 2000;
/** A node that hears nothing hangs up, and until then its heartbeats say that all is well. */
const HANG_UP_MS = 8500;
/** A primary says that its answers are stalled only after 3 s, so a shorter timeout than this ends no sooner. */
const LEAST_REPLICATED_MS = 2000;
const TIMER_SLACK_MS = 5;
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
  clear: 2,
};

/** The calls that the workloads make to one partition. */
const ROUTED = ['write', 'readById', 'takeById', 'change'];
/** A `change` with neither of these in its template goes to every partition. */
const isRouted = (name, template) =>
  ROUTED.includes(name) && (name !== 'change' || 'id' in template || 'place' in template);
/** The calls that the workloads make across partitions, and that then end with a commit. */
const SPANNING = ['writeMultiple', 'takeMultiple', 'atomic', 'change'];

/** Unless one of these is given a `timeout`, its work takes as long as it needs, and only its waits are bounded. */
const LONG_WORK = ['count', 'readMultiple', 'change', 'clear'];

/** Where each call has a function that is given a transaction, and where that function gets it. */
const CALLBACKS = { transaction: [0, 0], resume: [1, 0], worker: [2, 1] };

export class Timeouts {
  #process;
  #lockTimeoutMs;
  #slackMs;
  #calls = new Set();
  #space;
  #slices;
  /** For each type that has been used, whether a call has ended since, so that it must have been registered. */
  #types = new Map();

  /** `options` are those that `space` was connected with. */
  constructor(process, space, slices, options = {}) {
    this.#slices = slices;
    this.#space = space;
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
  watch(target = this.#space) {
    return this.#intercept(target, (name, args) => {
      if (name in OPTIONS_AT) {
        const byDefault = name === 'take' || name === 'takeMultiple' ? 0 : this.#lockTimeoutMs;
        const given = args[OPTIONS_AT[name]]?.timeout;
        const timeoutMs = given ?? byDefault;
        const mayWork = LONG_WORK.includes(name) && !given && !('id' in args[1]);
        return this.#time(
          { name, target, type: args[0], timeoutMs, routed: isRouted(name, args[1]), mayWork },
          target[name](...args),
        );
      }
      if (name === 'worker') this.#use(args[0]);
      if (name in CALLBACKS) {
        const [callbackAt, txAt] = CALLBACKS[name];
        const callback = args[callbackAt];
        args[callbackAt] = (...given) => callback(...given.with(txAt, this.watch(given[txAt])));
      }
      const result = target[name](...args);
      if (name === 'commit')
        return this.#time({ name, target, timeoutMs: args[0]?.timeout ?? DEFAULT_COMMIT_TIMEOUT_MS }, result);
      if (name === 'begin') return result.then((tx) => this.watch(tx));
      return name === 'atomic' ? this.#watchAtomic(result) : result;
    });
  }

  #watchAtomic(steps, type) {
    return this.#intercept(steps, (name, args) => {
      const result = steps[name](...args);
      if (name !== 'commit') return this.#watchAtomic(result, args[0]);
      return this.#time(
        { name: 'atomic', target: this.#space, type, timeoutMs: args[0]?.timeout ?? this.#lockTimeoutMs },
        result,
      );
    });
  }

  #intercept(target, call) {
    const get = (_, name) =>
      typeof target[name] === 'function' ? (...args) => call(name, args) : target[name];
    return new Proxy(target, { get });
  }

  #use(type) {
    if (!this.#types.has(type)) this.#types.set(type, this.#space.partitions === 1);
  }

  #time({ name, target, type, timeoutMs, routed, mayWork }, promise) {
    const { world, traffic } = this.#process;
    if (type) this.#use(type);
    const commits = target === this.#space && target.partitions > 1 && SPANNING.includes(name) && !routed;
    const leastMs = this.#space.cluster.replicated && name !== 'commit' ? LEAST_REPLICATED_MS : 0;
    const call = {
      description: `${name}${type ? ` of ${type.name}` : ''} at ${world.now.toFixed(3)}, with a timeout of ${timeoutMs} ms`,
      limitMs: Math.max(timeoutMs, leastMs) + (commits ? DEFAULT_COMMIT_TIMEOUT_MS : 0),
      // A commit has only its timeout, and a moment more if it is aborted.
      target,
      mayWait: name !== 'commit',
      madeAt: world.now,
      workedBefore: mayWork ? this.#slices.workedMs : undefined,
      nodes: routed ? 1 : this.#space.partitions,
      registrations: [...this.#types.values()].filter((registered) => !registered).length,
      lostBefore: traffic.lostConnections,
      startedAt: this.#clockFor(name !== 'commit'),
    };
    this.#calls.add(call);
    return promise.finally(() => {
      this.#calls.delete(call);
      if (type) this.#types.set(type, true);
      if (this.#check(call) > call.limitMs + 1000) world.count('calls that used their slack');
    });
  }

  /** Time for which the client itself was frozen never counts. */
  #clockFor(mayWait) {
    const { runningMs, traffic } = this.#process;
    return runningMs - (mayWait ? traffic.slowMs : 0);
  }

  /** Gives how long the call has taken. */
  #check({
    description,
    target,
    limitMs,
    mayWait,
    madeAt,
    nodes,
    registrations,
    lostBefore,
    startedAt,
    workedBefore,
  }) {
    const { world, name, traffic } = this.#process;
    const waits = nodes + registrations + traffic.lostConnections - lostBefore;
    const slackMs = waits * this.#slackMs + (traffic.unheardAt >= madeAt ? HANG_UP_MS : 0);
    const allowedMs =
      limitMs + (mayWait ? slackMs : TIMER_SLACK_MS + (target.status === 'aborted' ? ABORT_GRACE_MS : 0));
    const workedMs = workedBefore === undefined ? 0 : this.#slices.workedMs - workedBefore;
    const tookMs = this.#clockFor(mayWait) - startedAt - workedMs;
    if (tookMs > allowedMs)
      world.fail(
        'no call outlives its timeout',
        `${name}'s ${description}, has taken ${Math.round(tookMs)} ms of ${allowedMs}`,
      );
    return tookMs;
  }
}
