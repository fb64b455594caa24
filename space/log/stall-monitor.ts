/**
 * Notices when a partition without backups has answers stalled behind its disk. It counts ticks rather than
 * time, so that a process that was blocked, and has yet to learn that its sync is done, doesn't blame the
 * disk.
 */
import { STALL_MS, STALL_NOTICE_MS } from '../protocol/timing.js';
import type { Partition } from '../partition/partition.js';
import { Ticker } from '../model/ticker.js';
import type { Journal } from '../journal/journal.js';

export class StallMonitor extends Ticker {
  readonly #partition: Partition;
  readonly #journal: Journal;
  /** When the oldest answer was held back, and for how many ticks it has been the oldest. */
  #since: number | undefined;
  #ticks = 0;

  constructor(partition: Partition, journal: Journal) {
    super(partition.options.runtime, () => STALL_NOTICE_MS);
    this.#partition = partition;
    this.#journal = journal;
  }

  protected hasWork(): boolean {
    return !this.#journal.settled || this.#stalled;
  }

  protected tick(): void {
    const { index: partition, logger } = this.#partition.options;
    const [since, before] = [this.#journal.backlog?.since, this.#stalled];
    this.#ticks = since !== undefined && since === this.#since ? this.#ticks + 1 : 0;
    this.#since = since;
    if (!this.#stalled)
      return before ? logger.info({ partition }, 'answers are no longer stalled') : undefined;
    const reason = `Partition ${partition} can't answer yet: its disk has yet to sync a change.`;
    if (!before) logger.warn({ partition, reason }, 'answers are stalled');
    this.#partition.stalled(reason);
  }

  get #stalled(): boolean {
    return this.#ticks * STALL_NOTICE_MS >= STALL_MS;
  }
}
