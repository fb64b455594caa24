/** Time and randomness. All else gets them from here, so that tests and simulations can replace them. */

export interface Timer {
  cancel(): void;
  /** Whether the timer keeps the process running. A new one does. */
  keepAlive(alive: boolean): void;
}

export interface Runtime {
  /** Milliseconds since the epoch, with fractions. Never goes backwards. */
  now(): number;
  setTimer(delayMs: number, fire: () => void): Timer;
  /** From 0 up to 1, for jitter. */
  random(): number;
  /** An unguessable string of letters, digits, `-` and `_`, worth six bits each. */
  randomId(length: number): string;
}

const ALPHABET = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_';
const LONGEST_TIMER_MS = 2 ** 31 - 1;
const origin = performance.timeOrigin;

export const systemRuntime: Runtime = {
  now: () => origin + performance.now(),
  setTimer(delayMs, fire) {
    const timer = setTimeout(fire, Math.min(Math.ceil(delayMs), LONGEST_TIMER_MS));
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

/** What the promise gives, or undefined if that takes longer than `limitMs`. */
export function within<T>(runtime: Runtime, limitMs: number, promise: Promise<T>): Promise<T | undefined> {
  return new Promise((resolve, reject) => {
    const timer = runtime.setTimer(limitMs, () => resolve(undefined));
    void promise.then(resolve, reject).finally(() => timer.cancel());
  });
}
