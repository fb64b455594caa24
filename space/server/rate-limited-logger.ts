/**
 * Keeps a repeated error from flooding the log, so that callers needn't limit themselves. The first line with
 * a given message opens a time window. In that window a line is suppressed if it repeats an earlier one, or
 * if the message has used up its lines. When the window ends, the last suppressed line is written with their
 * count. Messages are constants, so the number of windows is bounded.
 */
import type { Runtime, Timer } from '../model/runtime.js';
import type { Logger } from '../model/logger.js';

const WINDOW_MS = 10_000;
/** How many different lines one message may have in a window. A program may well define many types at once. */
const LINES_PER_WINDOW = { info: 100, warn: 10, error: 10 };

type Level = keyof Logger;

interface Window {
  readonly timer: Timer;
  readonly written: Set<string>;
  suppressed: number;
  last: { level: Level; fields: object; at: number } | undefined;
}

export class RateLimitedLogger implements Logger {
  readonly #target: Logger;
  readonly #runtime: Runtime;
  readonly #windows = new Map<string, Window>();

  constructor(target: Logger, runtime: Runtime) {
    this.#target = target;
    this.#runtime = runtime;
  }

  info(fields: object, message: string): void {
    this.#log('info', fields, message);
  }

  warn(fields: object, message: string): void {
    this.#log('warn', fields, message);
  }

  error(fields: object, message: string): void {
    this.#log('error', fields, message);
  }

  /** Ends every window now, so that no count is lost when the process ends. */
  flush(): void {
    for (const message of this.#windows.keys()) this.#end(message);
  }

  #log(level: Level, fields: object, message: string): void {
    let window = this.#windows.get(message);
    if (!window) {
      const timer = this.#runtime.setTimer(WINDOW_MS, () => this.#end(message));
      timer.keepAlive(false);
      window = { timer, written: new Set(), suppressed: 0, last: undefined };
      this.#windows.set(message, window);
    }
    const { written } = window;
    const before = written.size;
    if (before < LINES_PER_WINDOW[level]) written.add(JSON.stringify(fields, bigintsAsText));
    if (written.size > before) return this.#target[level](fields, message);
    window.suppressed++;
    window.last = { level, fields, at: this.#runtime.now() };
  }

  #end(message: string): void {
    const { timer, suppressed, last } = this.#windows.get(message)!;
    timer.cancel();
    this.#windows.delete(message);
    if (!last) return;
    // The line is written late, so it says how old it is, lest it be taken for the present state.
    const lastAgoMs = Math.round(this.#runtime.now() - last.at);
    this.#target[last.level]({ ...last.fields, suppressed, lastAgoMs }, message);
  }
}

const bigintsAsText = (_name: string, value: unknown): unknown =>
  typeof value === 'bigint' ? `${value}` : value;
