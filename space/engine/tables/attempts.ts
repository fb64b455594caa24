import { Deadlines } from '../../model/deadlines.js';
import type { Runtime } from '../../model/runtime.js';
import { wallClockOf } from '../../model/wall-clock.js';
import type { RecordOf } from '../records/log-records.js';
import { type Recorder, Urgency } from '../records/recorder.js';
import type { Retry, Row } from '../state/row.js';
import type { WorkQueue } from '../state/work-queue.js';
import { attemptsRecord } from './row-records.js';

/** How long an entry is held back after an attempt that the space itself made fail. It doubles each time. */
const FIRST_PAUSE_MS = 100;
const MAX_PAUSE_MS = 60_000;

/** Counts the workers' attempts at entries, and holds an entry back after one has failed. */
export class Attempts {
  readonly #runtime: Runtime;
  readonly #recorder: Recorder;
  readonly #backoffs: Deadlines<Retry>;

  constructor(runtime: Runtime, work: WorkQueue, recorder: Recorder) {
    this.#runtime = runtime;
    this.#recorder = recorder;
    this.#backoffs = new Deadlines(wallClockOf(runtime), ({ row }) => work.touch(row), { keepAlive: false });
  }

  /** How many entries are backing off. */
  get size(): number {
    return this.#backoffs.size;
  }

  /** Counts an attempt, or with -1 takes one back, and notes whether the entry counts as abandoned. */
  count(row: Row, step: 1 | 0 | -1, { abandoned = false } = {}): void {
    row.retry ??= { row, attempts: 0, dueAt: 0, slot: -1 };
    row.retry.attempts += step;
    row.retry.abandoned = abandoned;
    // A new attempt must be safe before its handler runs, since that may take this whole process down.
    this.#recorder.sink?.record(attemptsRecord(row), step > 0 ? Urgency.normal : Urgency.lazy);
  }

  /** Takes an attempt back, since the space itself made it fail. The entry pauses, so that others get their turn. */
  excuse(row: Row): void {
    this.count(row, -1);
    const times = (row.retry!.excused = (row.retry!.excused ?? 0) + 1);
    const pauseMs = Math.min(FIRST_PAUSE_MS * 2 ** (times - 1), MAX_PAUSE_MS);
    this.backOff(row, pauseMs * (1 + this.#runtime.random() / 4));
  }

  backOff(row: Row, delayMs: number): void {
    if (!row.retry || delayMs === 0) return;
    this.#backoffs.set(row.retry, this.#runtime.wallNow() + delayMs);
    this.#recorder.sink?.record(attemptsRecord(row), Urgency.lazy);
  }

  forget(row: Row): void {
    if (row.retry) this.#backoffs.delete(row.retry);
    row.retry = undefined;
    row.table.shared.objects.list(row);
  }

  /** A replay sets the count with this. */
  restore(row: Row, { attempts, notBefore, abandoned }: RecordOf<'attempts'>): void {
    this.forget(row);
    if (!row.hasValue) return;
    row.retry = { row, attempts, abandoned, dueAt: 0, slot: -1 };
    if (notBefore !== null) this.#backoffs.set(row.retry, notBefore);
  }

  close(): void {
    this.#backoffs.clear();
  }
}
