/**
 * The file named `lock`, which keeps out the processes that no system lock reaches. Its holder keeps touching
 * it, and another process takes it over if it stays untouched. The holder may only have been frozen, so after
 * a pause it makes sure that the file is still its own before it changes anything else.
 */
import { randomUUID } from 'node:crypto';
import { readFileSync, rmSync, utimesSync, writeFileSync } from 'node:fs';
import { stat } from 'node:fs/promises';
import { hostname } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../model/errors.js';
import type { Logger } from '../model/logger.js';
import { realm } from './system-lock.js';

const TOUCH_EVERY_MS = 500;
/** A holder that hasn't touched the file for this long may be about to lose it. */
const PAUSE_MS = 2000;
/** How long another process watches the file for a touch before it takes the file over. */
const WATCH_MS = 3000;

export interface Holder {
  readonly pid?: number;
  readonly host?: string;
  readonly realm?: string;
  /** A random id, which is new each time that the file is written. */
  readonly stamp?: string;
}

export const nameOf = ({ pid, host }: Holder): string =>
  pid === undefined ? 'another process' : `process ${pid} on ${JSON.stringify(host)}`;

export class LockFile {
  readonly #path: string;
  readonly #logger: Logger;
  #timer: NodeJS.Timeout | undefined;
  /** The stamp that this process last wrote, if it has been able to write the file. */
  #stamp: string | undefined;
  /** The previous holder, as JSON. */
  #earlier = '';
  /**
   * When the file was last touched, by the wall clock. Unlike the monotonic clock, that runs on while the
   * machine sleeps.
   */
  #touchedAt = 0;
  #lost: Error | undefined;

  constructor(path: string, logger: Logger) {
    this.#path = path;
    this.#logger = logger;
  }

  /**
   * Returns the holder that the file names, or an empty object if the file is missing or can't be understood.
   */
  holder(): Holder {
    try {
      return this.#read();
    } catch {
      return {};
    }
  }

  async isBeingTouched(): Promise<boolean> {
    const touchedAt = (): Promise<number | undefined> =>
      stat(this.#path).then(
        ({ mtimeMs }) => mtimeMs,
        () => undefined,
      );
    const first = await touchedAt();
    for (let waitedMs = 0; waitedMs < WATCH_MS; waitedMs += 100) {
      await sleep(100);
      const now = await touchedAt();
      if (now !== first) return now !== undefined;
    }
    return false;
  }

  /** Takes the file over from the `earlier` holder, and keeps touching it. */
  hold(earlier: Holder): void {
    this.#earlier = JSON.stringify(earlier);
    this.#renew();
    this.#timer = setInterval(() => this.#renew(), TOUCH_EVERY_MS).unref();
  }

  /** Throws if another process has taken the file over. */
  assertHeld(): void {
    if (this.#hasPaused()) this.#renew();
    if (this.#lost) throw this.#lost;
  }

  release(): void {
    clearInterval(this.#timer);
    try {
      if (this.#stamp && this.holder().stamp === this.#stamp) rmSync(this.#path, { force: true });
    } catch (error) {
      this.#warn(error);
    }
  }

  #read(): Holder {
    try {
      return { ...(JSON.parse(readFileSync(this.#path, 'utf8')) as object) };
    } catch (error) {
      if (error instanceof SyntaxError || (error as NodeJS.ErrnoException).code === 'ENOENT') return {};
      throw error;
    }
  }

  #hasPaused(): boolean {
    return Math.abs(Date.now() - this.#touchedAt) > PAUSE_MS;
  }

  #renew(): void {
    if (this.#lost) return;
    const paused = this.#hasPaused();
    this.#touchedAt = Date.now();
    try {
      const holder = this.#read();
      if (this.#stamp && holder.stamp === this.#stamp) {
        // After a pause a touch isn't enough: another process may have stopped watching the file and be
        // reading the data, and it then gives up only if the file's text has changed.
        if (paused) this.#write({ ...holder, stamp: randomUUID() }, 'r+');
        else utimesSync(this.#path, new Date(), new Date());
      } else if (holder.realm !== undefined && JSON.stringify(holder) !== this.#earlier) {
        this.#lose(holder);
      } else if (paused && this.#stamp) {
        // A process that came and went during the pause has removed the file.
        this.#lose(holder);
      } else {
        this.#stamp = undefined;
        this.#write({ pid: process.pid, host: hostname(), realm: realm(), stamp: randomUUID() }, 'w');
      }
    } catch (error) {
      // A full disk must not keep a space from opening to be read.
      this.#warn(error);
    }
  }

  /** The flag `r+` overwrites a text of the same length, without a moment in which the file is empty. */
  #write(holder: Holder, flag: 'w' | 'r+'): void {
    writeFileSync(this.#path, JSON.stringify(holder), { flag });
    this.#stamp = holder.stamp;
  }

  #lose(holder: Holder): void {
    this.#lost = new Error(`${nameOf(holder)} has taken the directory over, so stop this process`);
    this.#logger.error(
      { file: this.#path, holder: nameOf(holder) },
      'another process has taken the data directory over; changing no more files',
    );
  }

  #warn(error: unknown): void {
    this.#logger.warn(
      { file: this.#path, error: messageOf(error) },
      'could not keep the lock file up to date',
    );
  }
}
