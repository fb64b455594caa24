/**
 * One partition's files: a snapshot, and the logs after it. When the logs have outgrown the data it writes
 * a new snapshot and removes the old files, so that disk use follows the live entries.
 */
import { messageOf } from '../model/errors.js';
import type { Runtime, Timer } from '../model/runtime.js';
import type { Logger } from '../model/logger.js';
import { type Batch, type Position, START } from '../journal/batch.js';
import { CommitLog, type LogOptions, type SyncMode } from './commit-log.js';
import { type Disk, TEMPORARY, publish } from './disk.js';
import { type SnapshotSlices, slicesOf } from '../journal/record-codec.js';
import {
  FORMAT_VERSION,
  type Identity,
  NO_PAYLOAD,
  byteLength,
  fileName,
  fileStart,
  frame,
  newSalt,
  parseFileName,
} from './file-format.js';
import { type Recovered, serialsIn } from './recovery.js';

const LEAST_LOG_BYTES = 4 * 1024 * 1024;
/** A snapshot is synced as it grows, because one large sync at the end would hold up the log's syncs. */
const SYNC_EVERY_BYTES = 4 * 1024 * 1024;
const RETRY_AFTER_MS = 10_000;

/** The disk, settings and services that a partition's storage needs. */
export interface StorageContext {
  readonly disk: Disk;
  readonly sync: SyncMode;
  readonly runtime: Runtime;
  readonly logger: Logger;
  /** Runs a task after the I/O that is ready now has been served. */
  soon(task: () => void): void;
  /** No snapshot is taken while the log is shorter than this. */
  readonly leastLogBytes?: number;
}

/** What the storage needs of the partition that it stores. */
export interface StoredPartition {
  /** Appends all the log records so far as batches, and returns the position after them. */
  cut(): Position;
  readSnapshot(): SnapshotSlices;
  /** How many entries and outcomes the partition holds. */
  size(): number;
  /** Called when `safeThrough` has risen. */
  progress(): void;
  /** Called when the log can't be written any more. */
  failed(error: unknown): void;
}

export class Storage {
  readonly identity: Identity;
  readonly #context: StorageContext;
  readonly #partition: StoredPartition;
  #log!: CommitLog;
  #serial = 0;
  /** Whether the open log is of an older format, and so must get no more batches. */
  #logIsOutdated = false;
  #snapshotBytes = 0;
  #snapshotSize = 0;
  /** Added to the open log's `bytesWritten`, this gives the length of the logs since the last snapshot. */
  #logBytes = 0;
  #snapshotting: Promise<void> | undefined;
  #retryTimer: Timer | undefined;
  #stopped = false;

  private constructor(context: StorageContext, identity: Identity, partition: StoredPartition) {
    this.identity = identity;
    this.#context = context;
    this.#partition = partition;
  }

  /** Writes the files of an empty partition, ready to be recovered. */
  static async initialise(context: StorageContext, identity: Identity): Promise<void> {
    const empty = {
      cut: () => START,
      readSnapshot: () => ({ next: () => undefined }),
      size: () => 0,
      progress() {},
      failed() {},
    };
    const storage = await Storage.replace(context, identity, empty, START);
    await storage.snapshot().finally(() => storage.close());
  }

  /** Opens the files that `recoverInto` has read, to go on appending to them. */
  static async open(
    context: StorageContext,
    recovered: Recovered,
    partition: StoredPartition,
  ): Promise<Storage> {
    const { identity, position, tail, files } = recovered;
    const storage = new Storage(context, identity, partition);
    storage.#log = await CommitLog.open(storage.#logOptions(), tail, position);
    storage.#serial = tail.serial;
    storage.#logIsOutdated = tail.format < FORMAT_VERSION;
    storage.#snapshotBytes = recovered.snapshotBytes;
    storage.#snapshotSize = recovered.snapshotSize;
    storage.#logBytes = recovered.logBytes;
    await storage
      .#removeAllBut(files)
      .catch((error: unknown) =>
        context.logger.warn(
          { error: messageOf(error) },
          'could not remove old files; the next snapshot tries again',
        ),
      );
    if (tail.tornBytes > 0) {
      const file = context.disk.pathOf(files.at(-1)!);
      context.logger.warn(
        { file, offset: tail.size, bytes: tail.tornBytes },
        'dropped the torn end of the log',
      );
    }
    return storage;
  }

  /** Begins a new copy at `position`. Until its first snapshot is done, recovery still finds the old one. */
  static async replace(
    context: StorageContext,
    identity: Identity,
    partition: StoredPartition,
    position: Position,
  ): Promise<Storage> {
    const storage = new Storage(context, identity, partition);
    storage.#serial = (serialsIn(await context.disk.list(), identity.partition, 'log').at(-1) ?? 0) + 1;
    storage.#log = await CommitLog.create(storage.#logOptions(), storage.#serial, position);
    return storage;
  }

  get safeThrough(): number {
    return this.#log.safeThrough;
  }

  /**
   * Whether, after a failure, acknowledged batches may be missing from the disk although they can be read.
   */
  get inDoubt(): boolean {
    return this.#log.inDoubt;
  }

  append(batch: Batch): void {
    // The new log is made only now, so that a full disk can still be read. The log itself reports a failure.
    if (this.#logIsOutdated) this.#roll().catch(() => {});
    this.#log.append(batch);
  }

  /** Writes a snapshot, or waits for the one that is already being written. */
  snapshot(): Promise<void> {
    // The cut may be written at once, and so start a snapshot itself. Two at a time would remove each other's files.
    if (!this.#snapshotting) this.#partition.cut();
    return (this.#snapshotting ??= this.#takeSnapshot().finally(() => (this.#snapshotting = undefined)));
  }

  async close(): Promise<void> {
    await this.#stop();
    await this.#log.close();
  }

  /** Called after a failure. Leaves the files with exactly the batches that were acknowledged. */
  async rollBack(): Promise<void> {
    await this.#stop();
    await this.#log.rollBack();
  }

  async #stop(): Promise<void> {
    this.#stopped = true;
    this.#retryTimer?.cancel();
    await this.#snapshotting?.catch(() => {});
  }

  #roll(): Promise<Position> {
    this.#logIsOutdated = false;
    return this.#log.roll(++this.#serial);
  }

  #logOptions(): LogOptions {
    const { disk, sync, runtime, soon } = this.#context;
    const progress = (): void => {
      this.#partition.progress();
      this.#considerSnapshot();
    };
    return {
      disk,
      sync,
      runtime,
      soon,
      identity: this.identity,
      progress,
      failed: (error) => this.#partition.failed(error),
    };
  }

  /**
   * Starts a snapshot if the logs are longer than the last snapshot, or if most of that snapshot's entries
   * have gone.
   */
  #considerSnapshot(): void {
    const { runtime, logger, leastLogBytes = LEAST_LOG_BYTES } = this.#context;
    if (this.#snapshotting || this.#retryTimer || this.#stopped) return;
    const logBytes = this.#logBytes + this.#log.bytesWritten;
    const shrunk = (): boolean =>
      this.#snapshotBytes + logBytes > leastLogBytes && this.#partition.size() < this.#snapshotSize / 2;
    if (logBytes < Math.max(leastLogBytes, this.#snapshotBytes) && !shrunk()) return;
    this.snapshot().then(
      () => this.#considerSnapshot(),
      (error: unknown) => {
        if (this.#stopped) return;
        logger.warn({ error: messageOf(error) }, 'could not write a snapshot, so the log goes on growing');
        this.#retryTimer = runtime.setTimer(
          RETRY_AFTER_MS,
          () => ((this.#retryTimer = undefined), this.#considerSnapshot()),
        );
        this.#retryTimer.keepAlive(false);
      },
    );
  }

  async #takeSnapshot(): Promise<void> {
    const { disk, runtime, soon } = this.#context;
    const { identity } = this;
    // The caller's cut, the snapshot's start and the roll happen with no await between them, so that the new log has
    // exactly the records that come after the snapshot's start.
    const [snapshot, rolled] = [this.#partition.readSnapshot(), this.#roll()];
    const [serial, salt, size] = [this.#serial, newSalt(runtime), this.#partition.size()];
    const start = await rolled;
    const writtenBefore = this.#log.bytesWritten;

    let bytes = 0;
    await publish(disk, fileName(identity.partition, serial, 'snapshot'), async (file) => {
      let syncedBytes = 0;
      file.append(fileStart(salt, { ...identity, kind: 'snapshot', serial }, start));
      for (const slice of slicesOf(snapshot)) {
        const chunks = frame(salt, start, 0, slice);
        file.append(chunks);
        bytes += byteLength(chunks);
        if (bytes - syncedBytes < SYNC_EVERY_BYTES) await new Promise<void>(soon);
        else await file.sync().then(() => (syncedBytes = bytes));
        if (this.#stopped) throw new Error('the partition has stopped');
      }
      // The slices may show parts of later batches, so those must be on the disk before the snapshot is
      // valid.
      const end = this.#partition.cut();
      await this.#log.flush();
      file.append(frame(salt, end, 0, NO_PAYLOAD));
    });
    this.#snapshotBytes = bytes;
    this.#snapshotSize = size;
    this.#logBytes = -writtenBefore;
    await this.#removeAllBut([
      fileName(identity.partition, serial, 'snapshot'),
      fileName(identity.partition, serial, 'log'),
    ]);
  }

  async #removeAllBut(kept: readonly string[]): Promise<void> {
    const { disk } = this.#context;
    for (const name of await disk.list()) {
      const own =
        parseFileName(name.endsWith(TEMPORARY) ? name.slice(0, -TEMPORARY.length) : name)?.partition ===
        this.identity.partition;
      if (own && !kept.includes(name)) await disk.remove(name);
    }
  }
}
