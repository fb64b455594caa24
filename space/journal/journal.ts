/**
 * Gathers an engine's log records into batches, and holds its answers back until every change that they could
 * reveal is safe. The engine applies a change at once and goes on, so many commits share one sync and one
 * round trip to the backups. But no answer that follows a change leaves this process before that change is
 * safe.
 */
import type { LogRecord } from '../engine/records/log-records.js';
import { type RecordSink, Urgency } from '../engine/records/recorder.js';
import type { SpaceError } from '../model/errors.js';
import type { Runtime, Timer } from '../model/runtime.js';
import type { ReplySink } from '../protocol/connection.js';
import type { Batch, Position } from './batch.js';
import { encodeRecords } from './record-codec.js';

/** How long records that nothing waits for may stay unwritten, in the hope of sharing a batch with others. */
const LAZY_DELAY_MS = 200;

/** Long work waits while batches of more than this size have yet to become safe. */
const MAX_UNSAFE_BYTES = 256 * 1024;

/** What makes batches safe: a disk, backups, or both. It calls `release` on the journal when it has made progress. */
export interface BatchSink {
  append(batch: Batch): void;
  /** The number of the last batch that is as safe as configured. */
  readonly safeThrough: number;
  /** Returns false while this node can't be sure that it is still the primary. */
  mayAnswer(): boolean;
  /**
   * The error with which changes are being refused, if they are. It reveals no data, so it isn't held back.
   */
  readonly refusal?: SpaceError | undefined;
}

export interface JournalOptions {
  readonly batches: BatchSink;
  readonly runtime: Runtime;
  /** Runs a task after the I/O that is ready now has been served. */
  soon(task: () => void): void;
  /** The position of the last batch so far. */
  readonly position: Position;
  /** The epoch of the batches to come. */
  readonly epoch: number;
}

/** An answer that is held back until the batch with the number `needs` is safe. */
interface Held {
  readonly needs: number;
  readonly since: number;
  readonly sink: ReplySink;
  readonly callId: number;
  readonly result: unknown;
  readonly error: SpaceError | undefined;
}

export class Journal implements RecordSink {
  position: Position;
  /** The last batch that answers have to wait for. It may be the one that is still being gathered. */
  #needed = 0;
  readonly #options: JournalOptions;
  #records: LogRecord[] = [];
  #urgency: Urgency | undefined;
  #lazyTimer: Timer | undefined;
  #held: Held[] = [];
  /** The batches that aren't known to be safe, oldest first, and their total size. */
  readonly #unsafe: { number: number; length: number }[] = [];
  #unsafeBytes = 0;
  #state: 'open' | 'suspended' | 'closed' = 'open';

  constructor(options: JournalOptions) {
    this.#options = options;
    this.position = options.position;
  }

  /** Whether all answers have been given, and all records are safe. */
  get settled(): boolean {
    return (
      this.#held.length === 0 &&
      this.#urgency === undefined &&
      this.#options.batches.safeThrough >= this.position.number
    );
  }

  /**
   * The held answers: how many there are, when the oldest was held back, and which batch the newest needs.
   */
  get backlog(): { count: number; since: number; needs: number } | undefined {
    const held = this.#held;
    return held[0] && { count: held.length, since: held[0].since, needs: held.at(-1)!.needs };
  }

  get behind(): boolean {
    this.#forgetSafeBatches();
    return this.#unsafeBytes > MAX_UNSAFE_BYTES;
  }

  record(record: LogRecord, urgency: Urgency): void {
    this.#records.push(record);
    if (this.#urgency === undefined || urgency > this.#urgency) this.#raise(urgency);
  }

  /** Makes all later answers wait until a batch of this epoch is safe, and with it all earlier batches. */
  barrier(): void {
    this.#raise(Urgency.strict);
  }

  /** Ends the batch that is being gathered. The engine must be between steps. */
  cut(): void {
    const urgency = this.#urgency;
    if (urgency === undefined || this.#state !== 'open') return;
    const bytes = encodeRecords(this.#records);
    this.#records = [];
    this.#urgency = undefined;
    this.position = { epoch: this.#options.epoch, number: this.position.number + 1 };
    this.#forgetSafeBatches();
    this.#unsafe.push({ number: this.position.number, length: bytes.length });
    this.#unsafeBytes += bytes.length;
    this.#options.batches.append({ ...this.position, urgency, bytes });
  }

  /**
   * Wraps a sink for the engine to answer through. The wrapper holds each answer back until all earlier
   * changes are safe.
   */
  delayed(sink: ReplySink): ReplySink {
    return {
      resolve: (callId, result) =>
        this.#isOpen() ? sink.resolve(callId, result) : this.#hold(sink, callId, result, undefined),
      reject: (callId, error) =>
        this.#isOpen() || error === this.#options.batches.refusal
          ? sink.reject(callId, error)
          : this.#hold(sink, callId, null, error),
    };
  }

  /** Resolves when an answer made now could be given. Rejects if the journal is abandoned first. */
  whenSafe(): Promise<void> {
    return new Promise((resolve, reject) => {
      this.delayed({ resolve: () => resolve(), reject: (_, error) => reject(error) }).resolve(0, null);
    });
  }

  /** Sends the answers that no longer have to wait, in order. */
  release(): void {
    const { batches } = this.#options;
    if (this.#held.length === 0 || this.#state === 'closed' || !batches.mayAnswer()) return;
    const { safeThrough } = batches;
    const waiting = this.#held.findIndex(({ needs }) => needs > safeThrough);
    for (const { sink, callId, result, error } of this.#held.splice(0, waiting < 0 ? Infinity : waiting)) {
      if (error) sink.reject(callId, error);
      else sink.resolve(callId, result);
    }
  }

  /**
   * Stops cutting batches while the disk can't be written. Records still gather here, but hold up no answer.
   * Meanwhile the engine must refuse all changes except those that it would make again after a restart, such
   * as an expiry.
   */
  suspend(): void {
    this.#state = 'suspended';
  }

  resume(): void {
    if (this.#state !== 'suspended') return;
    this.#state = 'open';
    this.barrier();
  }

  /** Stops the journal for good. Each held answer is replaced by `error`, or is dropped if none is given. */
  abandon(error?: SpaceError): void {
    this.#state = 'closed';
    this.#lazyTimer?.cancel();
    this.discardAnswers(error);
  }

  discardAnswers(error?: SpaceError): void {
    for (const { sink, callId } of this.#held.splice(0)) if (error) sink.reject(callId, error);
  }

  #forgetSafeBatches(): void {
    const { safeThrough } = this.#options.batches;
    while (this.#unsafe[0] && this.#unsafe[0].number <= safeThrough)
      this.#unsafeBytes -= this.#unsafe.shift()!.length;
  }

  #isOpen(): boolean {
    const { batches } = this.#options;
    return (
      this.#held.length === 0 &&
      this.#needed <= batches.safeThrough &&
      this.#state !== 'closed' &&
      batches.mayAnswer()
    );
  }

  #hold(sink: ReplySink, callId: number, result: unknown, error: SpaceError | undefined): void {
    this.#held.push({ needs: this.#needed, since: this.#options.runtime.now(), sink, callId, result, error });
  }

  #raise(urgency: Urgency): void {
    const { runtime, soon } = this.#options;
    if (this.#state !== 'open') return;
    if (urgency === Urgency.lazy && !this.#lazyTimer) {
      this.#lazyTimer = runtime.setTimer(LAZY_DELAY_MS, () => ((this.#lazyTimer = undefined), this.cut()));
      this.#lazyTimer.keepAlive(false);
    } else if (urgency !== Urgency.lazy && this.#needed <= this.position.number) {
      this.#needed = this.position.number + 1;
      soon(() => this.cut());
    }
    this.#urgency = urgency;
  }
}
