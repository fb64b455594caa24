/** This node's copy of its partition: the engine's state, the latest batches, and the files if it has a disk. */
import { type Batch, type Position, START } from '../journal/batch.js';
import { setUp, upgrade } from '../log/data-directory.js';
import { publish } from '../log/disk.js';
import type { Identity } from '../log/file-format.js';
import { recoverInto } from '../log/recovery.js';
import { type StorageContext, Storage, type StoredPartition } from '../log/storage.js';
import type { Partition } from '../partition/partition.js';
import { Tail } from './tail.js';

/**
 * The name of a file that exists for as long as the log may have acknowledged batches that aren't synced. It
 * holds the boot id, so that a restart of the machine can be told from one of the process.
 */
const UNSYNCED = 'unsynced';

export interface LocalCopyOptions {
  readonly partition: Partition;
  /** The disk and its settings, or undefined for a copy that is only in memory. */
  readonly storageContext: StorageContext | undefined;
  readonly cluster: string;
  /** The id of this boot of the operating system, if that can be known. */
  readonly bootId: string | undefined;
  /** How many bytes of the latest batches to keep for backups that return. */
  readonly tailBytes?: number | undefined;
}

export interface CopyObserver {
  /** Appends the records that are still being gathered. */
  cut(): void;
  /** Called when `safeThrough` has risen. */
  progress(): void;
  failed(error: unknown): void;
}

export class LocalCopy {
  /** The copy's identity. Its `history` is what etcd and the replication messages call the lineage. */
  identity: Identity;
  tail: Tail;
  /** Whether the copy is complete. It is false from the start of a new copy until all of that is safe. */
  whole = true;
  observer: CopyObserver = { cut() {}, progress() {}, failed() {} };
  readonly #options: LocalCopyOptions;
  #storage: Storage | undefined;
  /** The batches that arrive while a new copy's log file is being created. */
  #early: Batch[] | undefined;
  /** The chain of pending changes to the files, which run one after another. */
  #diskWork: Promise<unknown> = Promise.resolve();

  private constructor(options: LocalCopyOptions) {
    const { index, peers, runtime } = options.partition.options;
    this.#options = options;
    this.identity = {
      partition: index,
      partitions: peers.length,
      history: runtime.randomId(12),
      copy: runtime.randomId(12),
    };
    this.tail = new Tail(START, options.tailBytes);
  }

  /** Opens the copy, and recovers it if there is a disk. The partition is left passive. */
  static async open(options: LocalCopyOptions): Promise<LocalCopy> {
    const copy = new LocalCopy(options);
    options.partition.reset(copy.identity.history);
    if (options.storageContext) await copy.#recover(options.storageContext);
    return copy;
  }

  get position(): Position {
    return this.tail.end;
  }

  get safeThrough(): number {
    return this.#storage?.safeThrough ?? this.position.number;
  }

  append(batch: Batch): void {
    this.tail.add(batch);
    if (this.#storage) this.#storage.append(batch);
    else this.#early?.push(batch);
  }

  /**
   * Drops the engine's state to begin a new copy. That gets a new id, so nothing that etcd says of the old
   * copy applies to it.
   */
  begin(lineage: string, position: Position): void {
    const { partition, tailBytes } = this.#options;
    const storage = this.#storage;
    this.whole = false;
    this.#storage = this.#early = undefined;
    // The old storage is closed first, or recovery might prefer a snapshot that it is still writing to the
    // new copy's files.
    const closed = storage?.close().catch(() => {});
    this.#diskWork = Promise.all([this.#diskWork, closed]);
    this.identity = { ...this.identity, history: lineage, copy: partition.options.runtime.randomId(12) };
    this.tail = new Tail(position, tailBytes);
    partition.reset(lineage);
  }

  /**
   * Writes the engine's present state as this copy's files. Returns false if another copy has been begun
   * meanwhile.
   */
  complete(): Promise<boolean> {
    const { identity } = this;
    const { storageContext } = this.#options;
    const write = async (): Promise<boolean> => {
      if (storageContext && this.identity === identity) {
        const early: Batch[] = (this.#early = []);
        const storage = await Storage.replace(
          storageContext,
          identity,
          this.#storedPartition(),
          this.position,
        );
        if (this.identity !== identity) return storage.close().then(() => false);
        [this.#storage, this.#early] = [storage, undefined];
        for (const batch of early) storage.append(batch);
        await storage.snapshot();
      }
      return this.identity === identity && (this.whole = true);
    };
    const done = this.#diskWork.then(write).catch((error: unknown) => {
      if (this.identity === identity) this.observer.failed(error);
      return false;
    });
    this.#diskWork = done;
    return done;
  }

  async close(): Promise<void> {
    const { partition, storageContext } = this.#options;
    const storage = this.#storage;
    partition.close();
    // `complete` compares identities by reference, so a new object cancels one that is under way.
    this.identity = { ...this.identity };
    await Promise.all([storage?.close(), this.#diskWork]);
    if (storage && this.whole) await storageContext!.disk.remove(UNSYNCED);
  }

  async #recover(storageContext: StorageContext): Promise<void> {
    const { partition, cluster, bootId, tailBytes } = this.#options;
    const { disk, sync, runtime, logger } = storageContext;
    await setUp(storageContext, {
      partitions: this.identity.partitions,
      holds: [this.identity.partition],
      cluster,
    });
    const recovered = await recoverInto(partition, disk);
    await upgrade(storageContext);
    this.identity = recovered.identity;
    this.tail = new Tail(recovered.position, tailBytes);
    const unsyncedIn = (await disk.list()).includes(UNSYNCED)
      ? Buffer.from(await disk.read(UNSYNCED, 0, 256)).toString()
      : undefined;
    if (unsyncedIn === undefined || (bootId !== undefined && unsyncedIn === bootId)) {
      this.#storage = await Storage.open(storageContext, recovered, this.#storedPartition());
    } else {
      logger.warn(
        {},
        'the machine went down with acknowledged changes perhaps unsynced, so this copy no longer counts as in sync',
      );
      this.identity = { ...this.identity, copy: runtime.randomId(12) };
      this.#storage = await Storage.replace(
        storageContext,
        this.identity,
        this.#storedPartition(),
        this.position,
      );
      await this.#storage.snapshot();
    }
    if (sync === 'interval')
      await publish(disk, UNSYNCED, (file) => file.append([Buffer.from(bootId ?? 'unknown')]));
    else await disk.remove(UNSYNCED);
  }

  #storedPartition(): StoredPartition {
    const { partition } = this.#options;
    const { identity } = this;
    return {
      cut: () => (this.observer.cut(), this.position),
      readSnapshot: () => partition.engine.readSnapshot(),
      size: () => partition.size,
      progress: () => this.observer.progress(),
      failed: (error) => this.identity === identity && this.observer.failed(error),
    };
  }
}
