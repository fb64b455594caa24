/**
 * Appends batches to the current log file. All the batches that come in during one sync are written together,
 * and share the next sync. After any failed write or sync the log writes nothing more: the operating system's
 * cache of the file can't be trusted then, and a second sync may succeed without having saved it.
 */
import { Urgency } from '../engine/records/recorder.js';
import type { Batch, Position } from '../journal/batch.js';
import type { Runtime, Timer } from '../model/runtime.js';
import type { AppendFile, Disk } from './disk.js';
import { type Identity, NO_PAYLOAD, byteLength, frame, seal } from './file-format.js';
import {
  type Segment,
  createSegment,
  markSegment,
  openSegment,
  rewriteSegment,
  truncateAndSync,
} from './log-file.js';

/**
 * `always` acknowledges a change after it is synced. `interval` acknowledges it once the operating system has
 * it, and syncs twice a second.
 */
export type SyncMode = 'always' | 'interval';

const SYNC_INTERVAL_MS = 500;

export interface LogOptions {
  readonly disk: Disk;
  readonly identity: Identity;
  readonly sync: SyncMode;
  readonly runtime: Runtime;
  /** Runs a task after the I/O that is ready now has been served. */
  soon(task: () => void): void;
  /** Called when `safeThrough` has risen. */
  progress(): void;
  failed(error: unknown): void;
}

/** Work that must be done between two batches. */
interface ExclusiveTask {
  run(): Promise<void>;
  reject(error: unknown): void;
}

export class CommitLog {
  /** The last batch that may be acknowledged. */
  safeThrough: number;
  /** How many bytes have been written since the log was opened. */
  bytesWritten = 0;
  readonly #options: LogOptions;
  #file: AppendFile;
  #segment: Segment;
  #size: number;
  /** The offset in the file at which the last safe batch ends. */
  #safeSize: number;
  /**
   * The last batch that has been written, the last that has been synced, and the last that a mark follows.
   */
  #written: Position;
  #synced: number;
  #marked: number;
  #syncedSize: number;
  #queue: (Batch | ExclusiveTask)[] = [];
  #pumping = false;
  #pumped: Promise<void> = Promise.resolve();
  #syncFailed = false;
  #syncing: Promise<void> = Promise.resolve();
  #timer: Timer | undefined;
  #stopped: { error: unknown } | undefined;

  private constructor(options: LogOptions, file: AppendFile, segment: Segment, position: Position) {
    this.#options = options;
    this.#file = file;
    this.#segment = segment;
    this.#size = this.#safeSize = this.#syncedSize = segment.size;
    this.#written = position;
    this.safeThrough = this.#synced = position.number;
    this.#marked = position.number;
  }

  /**
   * Opens the last log file after recovery, and cuts off a torn tail. The rest may exist only in the
   * operating system's cache, so it is synced before any use.
   */
  static async open(
    options: LogOptions,
    tail: Segment & { marked: boolean; knownSyncedSize: number },
    position: Position,
  ): Promise<CommitLog> {
    await rewriteSegment(options, tail, tail.knownSyncedSize);
    await truncateAndSync(options, tail);
    await options.disk.syncDirectory();
    const segment = tail.marked ? tail : await markSegment(options, tail, position);
    return new CommitLog(options, await openSegment(options, segment), segment, position);
  }

  static async create(options: LogOptions, serial: number, position: Position): Promise<CommitLog> {
    const segment = await createSegment(options, serial, position);
    return new CommitLog(options, await openSegment(options, segment), segment, position);
  }

  /**
   * Whether a sync failed while acknowledged batches were unsynced. Those can be read, but may never reach
   * the disk.
   */
  get inDoubt(): boolean {
    return this.#syncFailed && this.#synced < this.safeThrough;
  }

  append(batch: Batch): void {
    if (!this.#stopped) this.#enqueue(batch);
  }

  /** Resolves when all that was appended before is synced. */
  flush(): Promise<void> {
    return this.#between(() => this.#sync());
  }

  /** Sends later batches to a new file, and returns the position at which that file begins. */
  roll(serial: number): Promise<Position> {
    return this.#between(async () => {
      await this.#sync();
      const segment = await createSegment(this.#options, serial, this.#written);
      // The seal tells recovery that a next file must exist. So it is written after that file has been made,
      // and before that file gets its first batch.
      this.#append(seal(this.#segment.salt, this.#written));
      await this.#sync();
      const [previous, next] = [this.#file, await openSegment(this.#options, segment)];
      [this.#file, this.#segment] = [next, segment];
      this.#size = this.#safeSize = this.#syncedSize = segment.size;
      this.#marked = this.#written.number;
      await previous.close();
      return this.#written;
    });
  }

  /** Syncs and closes the log. Rejects if the last batches couldn't be synced. */
  async close(): Promise<void> {
    try {
      await this.#between(async () => {
        await this.#sync();
        try {
          this.#mark();
          await this.#sync();
        } catch {
          // All batches are safe, and the next start writes the mark.
        }
      });
    } finally {
      this.#stop(new Error('the log is closed'));
      await this.#file.close().catch(() => {});
    }
  }

  /**
   * Called after a failure. Removes whatever was written but not acknowledged, so that recovery can't bring
   * it back.
   */
  async rollBack(): Promise<void> {
    await this.#pumped;
    await this.#syncing.catch(() => {});
    await this.#file.close().catch(() => {});
    await truncateAndSync(this.#options, { ...this.#segment, size: this.#safeSize }).catch(
      this.#syncHasFailed,
    );
  }

  #between<R>(work: () => Promise<R>): Promise<R> {
    return new Promise((resolve, reject) => {
      if (this.#stopped) reject(this.#stopped.error);
      else this.#enqueue({ run: () => work().then(resolve), reject });
    });
  }

  #enqueue(item: Batch | ExclusiveTask): void {
    this.#queue.push(item);
    if (this.#pumping) return;
    this.#pumping = true;
    this.#pumped = this.#pump().catch((error: unknown) => this.#fail(error));
  }

  async #pump(): Promise<void> {
    const { sync, soon } = this.#options;
    while (this.#queue.length > 0) {
      const [first] = this.#queue;
      if ('run' in first!) {
        await first.run();
        this.#queue.shift();
        continue;
      }
      // A caller's burst of calls often arrives in two or three pieces. Waiting a few turns of the event loop
      // lets them share one sync.
      for (let seen = 0, turns = 0; sync === 'always' && seen < this.#queue.length && turns < 3; turns++) {
        seen = this.#queue.length;
        await new Promise<void>(soon);
      }
      if (this.#stopped) return;
      const end = this.#queue.findIndex((item) => 'run' in item);
      await this.#write(this.#queue.splice(0, end < 0 ? Infinity : end) as Batch[]);
    }
    this.#pumping = false;
  }

  async #write(batches: readonly Batch[]): Promise<void> {
    const { epoch, number } = batches.at(-1)!;
    this.#append(batches.flatMap((batch) => frame(this.#segment.salt, batch, this.#synced, batch.bytes)));
    this.#written = { epoch, number };
    const size = this.#size;
    if (this.#options.sync === 'always' || batches.some(({ urgency }) => urgency === Urgency.strict))
      await this.#sync();
    if (this.#stopped) return;
    this.safeThrough = number;
    this.#safeSize = size;
    this.#scheduleTick();
    this.#options.progress();
  }

  #append(chunks: readonly Uint8Array[]): void {
    this.#file.append(chunks);
    this.#size += byteLength(chunks);
    this.bytesWritten += byteLength(chunks);
  }

  /**
   * Syncs the file. Syncs run one at a time, because if two overlap, the operating system reports a lost
   * write to only one of them.
   */
  #sync(): Promise<void> {
    return (this.#syncing = this.#syncing.then(async () => {
      const [{ number }, size] = [this.#written, this.#size];
      if (size === this.#syncedSize) return;
      await this.#file.sync().catch(this.#syncHasFailed);
      [this.#synced, this.#syncedSize] = [number, size];
    }));
  }

  readonly #syncHasFailed = (error: unknown): never => {
    this.#syncFailed = true;
    throw error;
  };

  /**
   * Appends a mark, which is an empty frame. It tells recovery that the last batch was once complete, so that
   * damage to that batch isn't taken for a torn write.
   */
  #mark(): void {
    if (this.#marked === this.#written.number) return;
    this.#marked = this.#written.number;
    this.#append(frame(this.#segment.salt, this.#written, this.#synced, NO_PAYLOAD));
  }

  #scheduleTick(): void {
    if (this.#timer) return;
    this.#timer = this.#options.runtime.setTimer(SYNC_INTERVAL_MS, () => {
      this.#timer = undefined;
      this.#tick().catch((error: unknown) => this.#fail(error));
    });
    this.#timer.keepAlive(false);
  }

  async #tick(): Promise<void> {
    await this.#sync();
    if (this.#stopped) return;
    if (!this.#pumping && this.#synced === this.#written.number) this.#mark();
    else this.#scheduleTick();
  }

  #fail(error: unknown): void {
    if (this.#stopped) return;
    this.#stop(error);
    this.#options.failed(error);
  }

  #stop(error: unknown): void {
    this.#stopped ??= { error };
    this.#timer?.cancel();
    for (const item of this.#queue.splice(0)) if ('run' in item) item.reject(error);
  }
}
