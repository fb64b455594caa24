/**
 * What a partition remembers of ended transactions. At a transaction's home a commit's record is the
 * decision, and "no record" means aborted, so a record stays for as long as anyone may yet ask.
 */
import { type Deadline, Deadlines } from '../../model/deadlines.js';
import type { Outcome, SpaceError } from '../../model/errors.js';
import type { Runtime } from '../../model/runtime.js';
import { OUTCOME_RETENTION_MS } from '../../protocol/timing.js';

/** How many outcomes that nobody needs any more are still known to `space.outcome`. */
const RECENT_OUTCOMES = 8192;
/** An abort's record only gives its reason, so the oldest can go when there are this many. */
const MAX_ABORT_RECORDS = 100_000;

export interface Ending {
  readonly xid: string;
  /** The chosen id, if this partition claimed it. */
  readonly claimedId: string | null;
  readonly key: string;
  readonly shareKey: string | null;
  /** Why it aborted. Undefined for a commit. */
  readonly reason: SpaceError | undefined;
  /** The partitions that have yet to confirm it. */
  partitions: readonly number[];
  /** The durable participants that have yet to release it. */
  holds: readonly string[];
  /** Who may still ask. For the `owner` it stays until heard; for `anyone`, a full hour. */
  keptFor: 'owner' | 'anyone' | 'nobody';
}

export type OutcomeRecord = Ending & Deadline;

export class Outcomes {
  /** The records whose partitions have yet to confirm them. */
  readonly unconfirmed = new Set<OutcomeRecord>();
  readonly #runtime: Runtime;
  readonly #records = new Map<string, OutcomeRecord>();
  readonly #byClaimedId = new Map<string, OutcomeRecord>();
  readonly #aborts = new Set<OutcomeRecord>();
  readonly #retention: Deadlines<OutcomeRecord>;
  readonly #recentIds: string[] = [];
  readonly #recentlyCommitted: boolean[] = [];
  #nextRecent = 0;

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
    this.#retention = new Deadlines(runtime, (record) => this.#stopKeeping(record), { keepAlive: false });
  }

  get(xid: string): OutcomeRecord | undefined {
    return this.#records.get(xid);
  }

  claiming(id: string): OutcomeRecord | undefined {
    return this.#byClaimedId.get(id);
  }

  all(): Iterable<OutcomeRecord> {
    return this.#records.values();
  }

  add({ xid, claimedId, key, shareKey, reason, partitions, holds, keptFor }: Ending): void {
    const record: OutcomeRecord = {
      xid,
      claimedId,
      key,
      shareKey,
      reason,
      partitions,
      holds,
      keptFor,
      dueAt: 0,
      slot: -1,
    };
    this.#records.set(xid, record);
    if (claimedId !== null) this.#byClaimedId.set(claimedId, record);
    if (partitions.length > 0) this.unconfirmed.add(record);
    if (keptFor !== 'nobody') this.#retention.set(record, this.#runtime.now() + OUTCOME_RETENTION_MS);
    if (reason && this.#aborts.add(record).size > MAX_ABORT_RECORDS) {
      for (const old of [...this.#aborts].slice(0, MAX_ABORT_RECORDS / 10)) this.#drop(old);
    }
    this.#dropIfDone(record);
  }

  heard(xid: string, key: string): void {
    const record = this.#records.get(xid);
    if (record?.key === key && record.keptFor === 'owner') this.#stopKeeping(record);
  }

  confirm(record: OutcomeRecord, partitions: readonly number[]): void {
    record.partitions = record.partitions.filter((partition) => !partitions.includes(partition));
    if (record.partitions.length === 0) this.unconfirmed.delete(record);
    this.#dropIfDone(record);
  }

  release(xid: string, hold: string): void {
    const record = this.#records.get(xid);
    if (!record) return;
    record.holds = record.holds.filter((other) => other !== hold);
    this.#dropIfDone(record);
  }

  /** Notes an outcome that needs no record. */
  remember(xid: string, committed: boolean): void {
    this.#recentIds[this.#nextRecent] = xid;
    this.#recentlyCommitted[this.#nextRecent] = committed;
    this.#nextRecent = (this.#nextRecent + 1) % RECENT_OUTCOMES;
  }

  recall(xid: string): Outcome {
    const record = this.#records.get(xid);
    const committed = record ? !record.reason : this.#recentlyCommitted[this.#recentIds.indexOf(xid)];
    return committed === undefined ? 'unknown' : committed ? 'committed' : 'aborted';
  }

  close(): void {
    this.#retention.clear();
  }

  #stopKeeping(record: OutcomeRecord): void {
    record.keptFor = 'nobody';
    this.#retention.delete(record);
    this.#dropIfDone(record);
  }

  #dropIfDone(record: OutcomeRecord): void {
    if (record.keptFor === 'nobody' && record.partitions.length === 0 && record.holds.length === 0)
      this.#drop(record);
  }

  #drop(record: OutcomeRecord): void {
    const { xid, claimedId, reason } = record;
    this.#records.delete(xid);
    this.#retention.delete(record);
    if (record.partitions.length > 0) this.unconfirmed.delete(record);
    if (reason) this.#aborts.delete(record);
    if (claimedId !== null && this.#byClaimedId.get(claimedId) === record)
      this.#byClaimedId.delete(claimedId);
    this.remember(xid, !reason);
  }
}
