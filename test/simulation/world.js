/**
 * Simulated time. Events run one at a time, in order, and all the promise callbacks that one causes run
 * before the next. Nothing else moves a run along, so its seed decides all of it.
 */
import { Random } from './random.js';

const DAY_MS = 86_400_000;
const EVENTS_PER_TURN = 128;
const MAX_EVENTS = 2_000_000;

/** The product has broken a promise. `check` names which. */
export class Violation extends Error {
  constructor(check, detail, options) {
    super(`${check}: ${detail}`, options);
    this.check = check;
  }
}

export function ensure(holds, check, describe) {
  if (!holds) throw new Violation(check, describe());
}

export class World {
  now = 0;
  /** How often each thing of interest has happened. */
  counts = {};
  /** Hears of each step of a process at which a fault would be interesting. */
  onPoint = () => {};
  /** What has to be closed when the run ends, since it holds memory outside the heap. */
  toClose = new Set();
  /** Hears the xid of each worker's transaction to which a partition hands a task. */
  onClaim = () => {};
  #trace;
  #heap = [];
  #serial = 0;
  #end;

  /** `trace`, if given, gets a line for each thing that happens. */
  constructor(seed, trace) {
    this.random = new Random(seed);
    this.#trace = trace;
  }

  get tracing() {
    return this.#trace !== undefined;
  }

  log(who, text) {
    this.#trace?.(`${this.now.toFixed(3).padStart(10)} ${who.padEnd(8)} ${text}`);
  }

  count(what) {
    this.counts[what] = (this.counts[what] ?? 0) + 1;
  }

  /** Ends the run. */
  fail(check, detail, cause) {
    this.#end?.(new Violation(check, detail, { cause }));
  }

  /** With an `owner`, the event waits while that process is frozen, and is dropped if it has died. */
  at(time, run, owner) {
    const event = { time, serial: this.#serial++, run, owner };
    const heap = this.#heap;
    let slot = heap.length;
    for (let parent; slot > 0 && before(event, heap[(parent = (slot - 1) >> 1)]); slot = parent)
      heap[slot] = heap[parent];
    return (heap[slot] = event);
  }

  after(delayMs, run, owner) {
    return this.at(this.now + delayMs, run, owner);
  }

  sleep(delayMs, owner) {
    return new Promise((resolve) => this.after(delayMs, resolve, owner));
  }

  /** Waits for a state. If that takes more than `limitMs`, the check has failed, and `describe` says how. */
  async until(check, limitMs, condition, describe = () => '') {
    const deadline = this.now + limitMs;
    for (let pauseMs = 10; !(await condition()); pauseMs = Math.min(2 * pauseMs, 400)) {
      if (this.now > deadline) throw new Violation(check, `not within ${limitMs} ms. ${describe()}`);
      await this.sleep(pauseMs);
    }
  }

  /** Runs events until `script` is done or a check fails. Gives the violation, if there was one. */
  run(script) {
    return new Promise((resolve) => {
      this.#end = (violation) => {
        this.#end = undefined;
        setImmediate(() => {
          for (const each of this.toClose) each.close();
          resolve(violation);
        });
      };
      // Node empties its queues of ticks and promise callbacks between any two immediates.
      const step = () => this.#end && this.#step();
      const turn = () => {
        if (!this.#end) return;
        for (let n = 0; n < EVENTS_PER_TURN; n++) setImmediate(step);
        setImmediate(turn);
      };
      script().then(
        () => this.after(0, () => this.#end()),
        (error) => this.#thrown(error),
      );
      turn();
    });
  }

  #step() {
    if (this.#serial > MAX_EVENTS) return this.fail('the run ends', 'it has had too many events');
    for (let event; (event = this.#pop());) {
      const { run, owner } = event;
      if (!run || owner?.alive === false) continue;
      this.now = event.time;
      if (owner?.backlog) {
        owner.backlog.push(event);
        continue;
      }
      try {
        return run();
      } catch (error) {
        return this.#thrown(error);
      }
    }
    this.fail('the run ends', 'it waits for something that will never happen');
  }

  #thrown(error) {
    if (error instanceof Violation) this.#end?.(error);
    else this.fail('nothing throws unexpectedly', String(error), error);
  }

  #pop() {
    const heap = this.#heap;
    const [first, last] = [heap[0], heap.pop()];
    if (heap.length === 0) return first;
    let slot = 0;
    for (let child; (child = 2 * slot + 1) < heap.length; slot = child) {
      if (child + 1 < heap.length && before(heap[child + 1], heap[child])) child++;
      if (!before(heap[child], last)) break;
      heap[slot] = heap[child];
    }
    heap[slot] = last;
    return first;
  }
}

const before = (a, b) => a.time < b.time || (a.time === b.time && a.serial < b.serial);

/** What the network has done to one process, for which its calls may take longer. */
class Traffic {
  lostConnections = 0;
  /** When it last sent on a connection that was working only in the other direction. */
  unheardAt = -Infinity;
  #world;
  #slowMs = 0;
  #slowUntil = 0;

  constructor(world) {
    this.#world = world;
  }

  /** For how long so far a slow link has been carrying bytes to or from it. */
  get slowMs() {
    return this.#slowMs - Math.max(0, this.#slowUntil - this.#world.now);
  }

  slowUntil(time) {
    this.#slowMs += Math.max(0, time - Math.max(this.#slowUntil, this.#world.now));
    this.#slowUntil = Math.max(this.#slowUntil, time);
  }
}

/** One life of a program. When it dies its events are dropped, so all that it was waiting for never comes. */
export class Process {
  alive = true;
  /** While it is frozen: the events that have come due. */
  backlog = undefined;
  thawedAt = -Infinity;
  /** When it was frozen and suspended, if it still is, and for how long it has been each before. */
  #frozenAt;
  #suspendedAt;
  #frozenMs = 0;
  #suspendedMs = 0;

  /** `clock` is its machine's wall clock. Its monotonic clock is days from that and from all others, so that a mix-up shows. */
  constructor(world, name, clock) {
    const { random } = world;
    const origin = clock.now + DAY_MS * random.between(2, 100) * random.pick([-1, 1]);
    this.world = world;
    this.name = name;
    this.clock = clock;
    this.traffic = new Traffic(world);
    this.runtime = {
      now: () => origin + world.now - this.#suspendedMs,
      wallNow: (now) => this.wallNow(now),
      random: () => random.fraction(),
      randomId: (length) => random.id(length),
      setTimer: (delayMs, fire) => this.#setTimer(Math.max(1, Math.ceil(delayMs)) + random.fraction(), fire),
    };
  }

  wallNow() {
    return this.clock.now;
  }

  /** A clock that stands still while the process is frozen. */
  get runningMs() {
    return (this.#frozenAt ?? this.world.now) - this.#frozenMs;
  }

  soon = (task) => void this.world.after(0.02, task, this);

  sleep(delayMs) {
    return this.world.sleep(delayMs, this);
  }

  /** Marks a step at which it may be struck. It can be dead when this returns. */
  point(name) {
    if (this.alive) this.world.onPoint(name, this);
  }

  freeze() {
    this.backlog ??= [];
    this.#frozenAt ??= this.world.now;
  }

  get suspended() {
    return this.#suspendedAt !== undefined;
  }

  /** Freezes it along with its monotonic clock and its timers, as when the machine sleeps. */
  suspend() {
    this.freeze();
    this.#suspendedAt ??= this.world.now;
  }

  thaw() {
    const { backlog = [], world } = this;
    if (this.backlog) this.thawedAt = world.now;
    this.#frozenMs += world.now - (this.#frozenAt ?? world.now);
    this.#suspendedMs += world.now - (this.#suspendedAt ?? world.now);
    this.backlog = this.#frozenAt = this.#suspendedAt = undefined;
    for (const event of backlog) world.after(0, () => event.run?.(), this);
  }

  #setTimer(delayMs, fire) {
    const { world } = this;
    const dueAt = world.now - this.#suspendedMs + delayMs;
    const run = () => {
      const time = dueAt + this.#suspendedMs;
      if (time > world.now + 0.001) event = world.at(time, run, this);
      else fire();
    };
    let event = world.after(delayMs, run, this);
    return { cancel: () => void (event.run = undefined), keepAlive() {} };
  }
}
