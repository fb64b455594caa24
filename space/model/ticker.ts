import type { Runtime, Timer } from './runtime.js';

/** A repeating timer that runs only while there is work, and never keeps the process alive. */
export abstract class Ticker {
  protected closed = false;
  readonly #runtime: Runtime;
  readonly #periodMs: () => number;
  #timer: Timer | undefined;

  constructor(runtime: Runtime, periodMs: () => number) {
    this.#runtime = runtime;
    this.#periodMs = periodMs;
  }

  /** Starts ticking, if there is work. */
  wake(): void {
    if (this.#timer || this.closed || !this.hasWork()) return;
    this.#timer = this.#runtime.setTimer(this.#periodMs(), () => {
      this.#timer = undefined;
      this.tick();
      this.wake();
    });
    this.#timer.keepAlive(false);
  }

  close(): void {
    this.closed = true;
    this.#timer?.cancel();
  }

  protected abstract hasWork(): boolean;
  protected abstract tick(): void;
}
