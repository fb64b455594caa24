/**
 * What a partition remembers of ended transactions. At a transaction's home a commit's record is the
 * decision, and "no record" means aborted, so a record stays for as long as anyone may yet ask.
 */
import { ChurnMap, ChurnSet } from '../../model/churn-map.js';
import { type Deadline, Deadlines } from '../../model/deadlines.js';
import type { Outcome, SpaceError } from '../../model/errors.js';
import type { Runtime } from '../../model/runtime.js';
import { toErrorData } from '../../protocol/message.js';
import { OUTCOME_RETENTION_MS } from '../../protocol/timing.js';
import { type KeptFor, type LogRecord, RecordKind } from '../records/log-records.js';
import { type Recorder, Urgency } from '../records/recorder.js';

/** How many outcomes that nobody needs any more are still known to `space.outcome`. */
const RECENT_OUTCOMES = 8192;
/** An abort's record only gives its reason, so the oldest can go when there are this many. */
const MAX_ABORT_RECORDS = 100_000;

/** How a transaction ended, and who has yet to hear of that. */
export interface TxnOutcome {
  readonly xid: string;
  /** The chosen id, if this partition claimed it. */
  readonly claimedId: string | null;
  readonly key: string;
  readonly shareKey: string | null;
  /** Why it aborted. It is undefined for a commit. */
  readonly reason: SpaceError | undefined;
  /** The partitions that have yet to confirm it. */
  partitions: readonly number[];
  /** The durable participants that have yet to release it. */
  holds: readonly string[];
  keptFor: KeptFor;
}

/**
 * If a commit's record were dropped early, the commit would be reported as an abort. So it stays until it is due by the
 * monotonic clock, which can't be set forward, and also until `keptUntil` by the wall clock, which is what is stored.
 */
export interface KeptOutcome extends TxnOutcome, Deadline {
  keptUntil: number;
  /** It has been written to the log. */
  readonly recorded: boolean;
}

export function outcomeRecord(kept: KeptOutcome): LogRecord {
  const { xid, claimedId, key, shareKey, reason, partitions, holds, keptFor, keptUntil } = kept;
  const abortReason = reason ? toErrorData(reason) : null;
  return {
    kind: RecordKind.outcome,
    xid,
    claimedId,
    key,
    shareKey,
    abortReason,
    partitions,
    holds,
    keptFor,
    keptUntil,
  };
}

function isDone({ keptFor, partitions, holds }: TxnOutcome): boolean {
  return keptFor === 'nobody' && partitions.length === 0 && holds.length === 0;
}

export class Outcomes {
  /** The records whose partitions have yet to confirm them. */
  readonly unconfirmed = new ChurnSet<KeptOutcome>();
  readonly #runtime: Runtime;
  readonly #recorder: Recorder;
  readonly #records = new ChurnMap<string, KeptOutcome>();
  readonly #byClaimedId = new Map<string, KeptOutcome>();
  readonly #aborts = new Set<KeptOutcome>();
  readonly #retention: Deadlines<KeptOutcome>;
  readonly #recentIds: string[] = [];
  readonly #recentOutcomes: Outcome[] = [];
  #nextRecent = 0;

  constructor(runtime: Runtime, recorder: Recorder) {
    this.#recorder = recorder;
    this.#runtime = runtime;
    this.#retention = new Deadlines(runtime, (record) => this.#expire(record), { keepAlive: false });
  }

  get(xid: string): KeptOutcome | undefined {
    return this.#records.get(xid);
  }

  claiming(id: string): KeptOutcome | undefined {
    return this.#byClaimedId.get(id);
  }

  all(): KeptOutcome[] {
    return this.#records.values();
  }

  aborts(): TxnOutcome[] {
    return [...this.#aborts];
  }

  get size(): number {
    return this.#records.size;
  }

  /** Without an `urgency` the record lasts only as long as this process. */
  add(outcome: TxnOutcome, urgency: Urgency | undefined): void {
    if (isDone(outcome)) return this.remember(outcome.xid, outcome.reason ? 'aborted' : 'committed');
    const now = this.#runtime.now();
    const keptUntil = this.#runtime.wallNow(now) + OUTCOME_RETENTION_MS;
    const record = this.#keep(outcome, keptUntil, urgency !== undefined);
    if (record.keptFor !== 'nobody') this.#retention.set(record, now + OUTCOME_RETENTION_MS);
    if (urgency !== undefined) this.#recorder.sink?.record(outcomeRecord(record), urgency);
    if (this.#aborts.size > MAX_ABORT_RECORDS) {
      for (const old of [...this.#aborts].slice(0, MAX_ABORT_RECORDS / 10)) this.#drop(old);
    }
  }

  /** A replay uses this and `forget`. */
  restore(outcome: TxnOutcome, keptUntil: number): void {
    const known = this.#records.get(outcome.xid);
    if (!known) return this.#resumeRetention(this.#keep(outcome, keptUntil, true));
    // It is changed in place, because a snapshot that is being read knows it by its identity.
    Object.assign(known, outcome, { keptUntil });
    if (known.partitions.length === 0) this.unconfirmed.delete(known);
    else this.unconfirmed.add(known);
    this.#resumeRetention(known);
    if (known.claimedId !== null && !this.#outranked(known)) this.#byClaimedId.set(known.claimedId, known);
  }

  forget(xid: string): void {
    const record = this.#records.get(xid);
    if (record) this.#drop(record);
  }

  heard(xid: string, key: string): void {
    const record = this.#records.get(xid);
    if (record?.key === key && record.keptFor === 'owner') this.#stopKeeping(record);
  }

  confirm(record: KeptOutcome, partitions: readonly number[]): void {
    record.partitions = record.partitions.filter((partition) => !partitions.includes(partition));
    if (record.partitions.length === 0) this.unconfirmed.delete(record);
    this.#changed(record);
  }

  release(xid: string, hold: string): void {
    const record = this.#records.get(xid);
    if (!record) return;
    record.holds = record.holds.filter((other) => other !== hold);
    this.#changed(record);
  }

  /** Notes an outcome that needs no record. */
  remember(xid: string, outcome: 'committed' | 'aborted'): void {
    this.#recentIds[this.#nextRecent] = xid;
    this.#recentOutcomes[this.#nextRecent] = outcome;
    this.#nextRecent = (this.#nextRecent + 1) % RECENT_OUTCOMES;
  }

  recall(xid: string): Outcome {
    const record = this.#records.get(xid);
    if (record) return record.reason ? 'aborted' : 'committed';
    return this.#recentOutcomes[this.#recentIds.indexOf(xid)] ?? 'unknown';
  }

  close(): void {
    this.#retention.clear();
  }

  #keep(outcome: TxnOutcome, keptUntil: number, recorded: boolean): KeptOutcome {
    const { xid, claimedId, key, shareKey, reason, partitions, holds, keptFor } = outcome;
    const record = {
      xid,
      claimedId,
      key,
      shareKey,
      reason,
      partitions,
      holds,
      keptFor,
      recorded,
      keptUntil,
      dueAt: 0,
      slot: -1,
    };
    this.#records.set(xid, record);
    if (claimedId !== null && !this.#outranked(record)) this.#byClaimedId.set(claimedId, record);
    if (partitions.length > 0) this.unconfirmed.add(record);
    if (reason) this.#aborts.add(record);
    return record;
  }

  /**
   * A replay may bring the aborted attempts of a chosen id after the attempt that committed, and the commit must win.
   */
  #outranked({ claimedId, reason }: TxnOutcome): boolean {
    const other = this.#byClaimedId.get(claimedId!);
    return reason !== undefined && other !== undefined && !other.reason;
  }

  /**
   * After a restart there is no telling whether an hour has really passed or the clock has been set forward. So an
   * outcome that its owner has yet to hear is kept for another full hour.
   */
  #resumeRetention(record: KeptOutcome): void {
    if (record.keptFor === 'nobody') return this.#retention.delete(record);
    const now = this.#runtime.now();
    const leftMs =
      record.keptFor === 'owner' ? OUTCOME_RETENTION_MS : record.keptUntil - this.#runtime.wallNow(now);
    this.#retention.set(record, now + Math.min(leftMs, OUTCOME_RETENTION_MS));
  }

  #expire(record: KeptOutcome): void {
    // The margin is for rounding, which could otherwise make it due again at once.
    if (record.keptUntil > this.#runtime.wallNow() + 1) this.#resumeRetention(record);
    else this.#stopKeeping(record);
  }

  #stopKeeping(record: KeptOutcome): void {
    record.keptFor = 'nobody';
    this.#retention.delete(record);
    this.#changed(record);
  }

  #changed(record: KeptOutcome): void {
    if (isDone(record)) this.#drop(record);
    else if (record.recorded) this.#recorder.sink?.record(outcomeRecord(record), Urgency.lazy);
  }

  #drop(record: KeptOutcome): void {
    const { xid, claimedId, reason } = record;
    this.#records.delete(xid);
    this.#retention.delete(record);
    if (record.partitions.length > 0) this.unconfirmed.delete(record);
    if (reason) this.#aborts.delete(record);
    if (claimedId !== null && this.#byClaimedId.get(claimedId) === record)
      this.#byClaimedId.delete(claimedId);
    if (record.recorded) this.#recorder.sink?.record({ kind: RecordKind.forgotten, xid }, Urgency.lazy);
    this.remember(xid, reason ? 'aborted' : 'committed');
  }
}
