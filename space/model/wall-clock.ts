/**
 * Helpers for code that measures time and must also follow the wall clock. `Runtime` describes the clocks.
 */
import type { Clock, Runtime } from './runtime.js';

/** Timers run on the monotonic clock, so one that waits for a wall-clock time has to look again this often. */
const RECHECK_MS = 1000;

/**
 * A clock with which `Deadlines` can keep wall-clock times. Its timers may fire early, which `Deadlines`
 * allows for.
 */
export function wallClockOf(runtime: Runtime): Clock {
  return {
    now: () => runtime.wallNow(),
    setTimer: (delayMs, fire) =>
      runtime.setTimer(delayMs === Infinity ? delayMs : Math.min(delayMs, RECHECK_MS), fire),
  };
}

/**
 * Measures the age of a guarantee from another machine, such as a lease, where counting too little would be
 * unsafe. The monotonic clock misses a suspend, and the wall clock may be set back, so it reads both and
 * takes the longer time.
 */
export class Stopwatch {
  readonly #runtime: Runtime;
  readonly #start: number;
  readonly #wallStart: number;

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
    this.#start = runtime.now();
    this.#wallStart = runtime.wallNow(this.#start);
  }

  get elapsedMs(): number {
    const now = this.#runtime.now();
    return Math.max(now - this.#start, this.#runtime.wallNow(now) - this.#wallStart);
  }
}
