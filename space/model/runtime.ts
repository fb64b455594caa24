/** Time and randomness. Other modules get them from here, so that tests and simulations can replace them. */

export interface Timer {
  cancel(): void;
  /** Sets whether the timer keeps the process running. A new timer does. */
  keepAlive(alive: boolean): void;
}

export interface Runtime {
  /**
   * The monotonic clock, in milliseconds with fractions, on which timers run. It is for durations: it is never
   * set, and may stand still while the machine is suspended, so a reading means nothing to another process.
   */
  now(): number;
  /**
   * The wall clock, in milliseconds since the epoch with fractions. It is for times that are stored or sent,
   * and may jump either way. A caller that has just read `now()` can pass that, to save a second reading.
   */
  wallNow(now?: number): number;
  setTimer(delayMs: number, fire: () => void): Timer;
  /** A random number from 0 up to 1, for jitter. */
  random(): number;
  /** An unguessable string of letters, digits, `-` and `_`. Each character holds six random bits. */
  randomId(length: number): string;
}

/** One clock, with timers that go by it. */
export type Clock = Pick<Runtime, 'now' | 'setTimer'>;

const ALPHABET = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_';
const MAX_TIMER_MS = 2 ** 31 - 1;
/**
 * The two clocks are compared at most this often, so that a busy process mostly reads only one. A jump of the
 * wall clock can go unnoticed for this long.
 */
const COMPARE_CLOCKS_MS = 0.1;

const origin = performance.timeOrigin;
const monotonicNow = (): number => origin + performance.now();
/** How far the wall clock is ahead of the monotonic one, and when the two were last compared. */
let wallOffset = 0;
let comparedAt = 0;

function wallNow(now = monotonicNow()): number {
  if (Math.abs(now - comparedAt) >= COMPARE_CLOCKS_MS) {
    // Date.now() drops the fraction, and is read at some moment between the other two readings, so it gives
    // only a range for the offset. The offset is changed only if it is outside that range, which keeps the
    // result smooth unless the wall clock jumps.
    const before = monotonicNow();
    const wall = Date.now();
    comparedAt = monotonicNow();
    wallOffset = Math.min(Math.max(wallOffset, wall - comparedAt), wall + 1 - before);
  }
  return now + wallOffset;
}

export const systemRuntime: Runtime = {
  now: monotonicNow,
  wallNow,
  setTimer(delayMs, fire) {
    const timer = setTimeout(fire, Math.min(Math.ceil(delayMs), MAX_TIMER_MS));
    const inNode = typeof timer === 'object';
    return {
      cancel: () => clearTimeout(timer),
      keepAlive: (alive) => void (inNode && (alive ? timer.ref() : timer.unref())),
    };
  },
  random: () => Math.random(),
  randomId: (length) =>
    Array.from(crypto.getRandomValues(new Uint8Array(length)), (byte) => ALPHABET[byte & 63]).join(''),
};

/** Resolves with the promise's result, or with undefined if that takes longer than `limitMs`. */
export function within<T>(runtime: Runtime, limitMs: number, promise: Promise<T>): Promise<T | undefined> {
  return new Promise((resolve, reject) => {
    const timer = runtime.setTimer(limitMs, () => resolve(undefined));
    void promise.then(resolve, reject).finally(() => timer.cancel());
  });
}
