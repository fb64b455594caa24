/**
 * A partition that keeps its data on a disk of its own, with no backups.
 *
 * The engine applies a change before the log has it, so when a write or sync fails, memory is ahead of the
 * disk. The log is then cut back to what was acknowledged, and the engine is filled from it again. Reads go
 * on from there, and changes fail with STORAGE_ERROR until the disk takes writes again.
 */
import { type ErrorDetails, SpaceError, messageOf } from '../model/errors.js';
import type { Timer } from '../model/runtime.js';
import type { Partition } from '../partition/partition.js';
import type { Batch } from '../journal/batch.js';
import { TEMPORARY } from './disk.js';
import { Journal } from '../journal/journal.js';
import { type Recovered, recoverInto } from './recovery.js';
import { StallMonitor } from './stall-monitor.js';
import { type StorageContext, Storage } from './storage.js';

const FIRST_RETRY_MS = 1000;
const MAX_RETRY_MS = 30_000;
const PROBE_BYTES = 1024 * 1024;

export class DurablePartition {
  readonly #partition: Partition;
  readonly #context: StorageContext;
  #storage: Storage | undefined;
  #journal: Journal | undefined;
  #stallMonitor: StallMonitor | undefined;
  /**
   * The storage that has failed. It is kept here until the unacknowledged batches are removed from its log.
   */
  #broken: Storage | undefined;
  /**
   * Set after a failed sync, when only a new snapshot can ensure that the acknowledged changes are on the
   * disk.
   */
  #inDoubt = false;
  #repairing: Promise<void> | undefined;
  #retry: Timer | undefined;
  #retryMs = FIRST_RETRY_MS;
  #failedAt = 0;
  #closed = false;

  constructor(partition: Partition, context: StorageContext) {
    this.#partition = partition;
    this.#context = context;
  }

  /** Starts serving what `recoverInto` has read. */
  async start(recovered: Recovered): Promise<void> {
    this.#partition.activate(await this.#open(recovered));
    await this.#context.disk
      .remove(this.#probeName)
      .catch(this.#warning('could not remove a temporary file'));
  }

  /** Writes a snapshot now. Snapshots are otherwise taken as the log grows. */
  async snapshot(): Promise<void> {
    await this.#storage?.snapshot();
  }

  /** Stops the partition and closes its files. Rejects if the last changes couldn't be synced. */
  async close(): Promise<void> {
    this.#closed = true;
    this.#retry?.cancel();
    await this.#repairing;
    this.#partition.close();
    this.#journal?.cut();
    try {
      await this.#broken?.rollBack();
      await this.#storage?.close();
    } catch (cause) {
      throw new SpaceError(
        'STORAGE_ERROR',
        `The last changes could not be synced to the disk: ${messageOf(cause)}.`,
        { cause },
      );
    } finally {
      this.#journal?.abandon();
      this.#stallMonitor?.close();
    }
  }

  async #open(recovered: Recovered): Promise<Journal> {
    const partition = this.#partition;
    const { runtime, soon } = this.#context;
    const storage = await Storage.open(this.#context, recovered, {
      cut: () => (journal.cut(), journal.position),
      readSnapshot: () => partition.engine.readSnapshot(),
      size: () => partition.size,
      progress: () => journal.release(),
      failed: (cause) => this.#failed(storage, journal, cause),
    });
    const batches = {
      append: (batch: Batch) => (storage.append(batch), stallMonitor.wake()),
      get safeThrough() {
        return storage.safeThrough;
      },
      mayAnswer: () => true,
    };
    const journal: Journal = new Journal({ batches, runtime, soon, position: recovered.position, epoch: 0 });
    const stallMonitor = new StallMonitor(partition, journal);
    this.#stallMonitor?.close();
    [this.#storage, this.#journal, this.#stallMonitor] = [storage, journal, stallMonitor];
    return journal;
  }

  #failed(storage: Storage, journal: Journal, cause: unknown): void {
    if (this.#closed) return;
    const { logger, runtime } = this.#context;
    logger.error(
      { partition: this.#partition.options.index, error: messageOf(cause) },
      'the disk failed a write; refusing changes',
    );
    if (runtime.now() - this.#failedAt > 2 * MAX_RETRY_MS) this.#retryMs = FIRST_RETRY_MS;
    this.#failedAt = runtime.now();
    this.#storage = this.#journal = undefined;
    this.#broken = storage;
    this.#partition.deactivate(this.#error(cause, NOT_APPLIED));
    const aborts = this.#partition.engine.outcomes.aborts();
    const refusal = this.#error(cause, NOT_APPLIED);
    const repair = async (): Promise<void> => {
      try {
        await this.#broken?.rollBack();
        this.#broken = undefined;
        this.#inDoubt ||= storage.inDoubt;
        const recovered = await recoverInto(this.#partition, this.#context.disk);
        // No mark is written while in doubt, since it would claim that batches are on the disk when they may
        // not be.
        const tail = { ...recovered.tail, marked: recovered.tail.marked || this.#inDoubt };
        const next = await this.#open({ ...recovered, tail });
        this.#partition.engine.resumeAborts(aborts);
        this.#partition.engine.recorder.refusal = refusal;
        next.suspend();
        journal.abandon(refusal);
        this.#partition.activate(next);
        this.#later(() => this.#probe());
      } catch (error) {
        this.#warning('could not go back to what is on the disk; answering nothing')(error);
        // What is on the disk isn't known, so nothing can be answered, least of all "aborted".
        journal.abandon(this.#broken ? this.#error(error, MAYBE_APPLIED, { status: 'unknown' }) : refusal);
        this.#partition.rejectRequests(this.#error(error, 'It answers nothing until the disk works again.'));
        this.#later(repair);
      }
    };
    this.#repairing = repair();
  }

  get #probeName(): string {
    return `p${this.#partition.options.index}.probe${TEMPORARY}`;
  }

  async #probe(): Promise<void> {
    const { disk, logger } = this.#context;
    const storage = this.#storage!;
    // If the log has failed again meanwhile, that failure has started a repair of its own.
    const superseded = (): boolean => this.#closed || this.#storage !== storage;
    try {
      const file = await disk.open(this.#probeName, 0);
      try {
        file.append([new Uint8Array(PROBE_BYTES).fill(0x55)]);
        await file.sync();
      } finally {
        await file.close().finally(() => disk.remove(this.#probeName));
      }
      if (this.#inDoubt) await storage.snapshot();
    } catch (error) {
      if (superseded()) return;
      this.#warning('the disk still takes no writes')(error);
      return this.#later(() => this.#probe());
    }
    if (superseded()) return;
    logger.warn(
      { partition: this.#partition.options.index },
      'the disk takes writes again; accepting changes',
    );
    // The fault may lie with the old log file, so a snapshot starts a new one. If that fails too, it is
    // reported.
    if (!this.#inDoubt) storage.snapshot().catch(this.#warning('could not write a snapshot after a failure'));
    this.#inDoubt = false;
    this.#journal!.resume();
    this.#partition.engine.recorder.refusal = undefined;
  }

  #warning(message: string): (error: unknown) => void {
    return (error) => {
      if (!this.#closed)
        this.#context.logger.warn(
          { partition: this.#partition.options.index, error: messageOf(error) },
          message,
        );
    };
  }

  #later(work: () => Promise<void>): void {
    if (this.#closed) return;
    this.#retry?.cancel();
    this.#retry = this.#context.runtime.setTimer(this.#retryMs, () => void (this.#repairing = work()));
    this.#retry.keepAlive(false);
    this.#retryMs = Math.min(1.5 * this.#retryMs, MAX_RETRY_MS);
  }

  #error(cause: unknown, consequence: string, details?: ErrorDetails): SpaceError {
    const { index } = this.#partition.options;
    const message = `Partition ${index} can't write to ${this.#context.disk.pathOf('')} (${messageOf(cause)}). ${consequence}`;
    return new SpaceError('STORAGE_ERROR', message, { cause, ...details });
  }
}

const MAYBE_APPLIED = 'A change that was in flight may or may not be there once the disk works again.';
const NOT_APPLIED = 'Nothing was changed. It takes changes again by itself once the disk has room and works.';
