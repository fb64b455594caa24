/**
 * Gathers an engine's facts into batches, and holds its answers back until all that they could reveal is
 * safe. The engine applies a change at once and goes on, so many commits share one sync and one trip to
 * the backups; but nothing that it says after a change leaves this process before that change is safe.
 */
import { type Fact, type FactSink, Urgency } from '../engine/persistence/facts.js';
import type { SpaceError } from '../model/errors.js';
import type { Runtime, Timer } from '../model/runtime.js';
import type { ReplySink } from '../protocol/connection.js';
import type { Batch, Position } from './batch.js';
import { encodeFacts } from './fact-codec.js';

/** How long facts that nothing waits for may stay unwritten, in the hope of company. */
const LAZY_DELAY_MS = 200;

/** What makes batches safe: a disk, backups, or both. It calls `release` on the journal when it has made progress. */
export interface Keeper {
  append(batch: Batch): void;
  /** The number of the last batch that is as safe as configured. */
  readonly safeThrough: number;
  /** False while this node can't be sure that it is still the one to answer. */
  mayAnswer(): boolean;
  /** What changes fail with at present. As an answer it reveals nothing, so it needn't wait. */
  readonly refusal?: SpaceError | undefined;
}

export interface JournalOptions {
  readonly keeper: Keeper;
  readonly runtime: Runtime;
  /** Runs a task after the I/O that is ready now has been served. */
  soon(task: () => void): void;
  /** The last batch so far, and the epoch of those to come. */
  readonly position: Position;
  readonly epoch: number;
}

interface Held {
  readonly needs: number;
  readonly since: number;
  readonly sink: ReplySink;
  readonly callId: number;
  readonly result: unknown;
  readonly error: SpaceError | undefined;
}

export class Journal implements FactSink {
  position: Position;
  /** The last batch that answers have to wait for. It may be the one that is still being gathered. */
  #needed = 0;
  readonly #options: JournalOptions;
  #facts: Fact[] = [];
  #urgency: Urgency | undefined;
  #lazyTimer: Timer | undefined;
  #held: Held[] = [];
  #state: 'open' | 'suspended' | 'closed' = 'open';

  constructor(options: JournalOptions) {
    this.#options = options;
    this.position = options.position;
  }

  /** Whether all answers have been given, and all facts are safe. */
  get settled(): boolean {
    return (
      this.#held.length === 0 &&
      this.#urgency === undefined &&
      this.#options.keeper.safeThrough >= this.position.number
    );
  }

  /** How many answers are held back, since when the first is, and which batch the last needs. */
  get backlog(): { count: number; since: number; needs: number } | undefined {
    const held = this.#held;
    return held[0] && { count: held.length, since: held[0].since, needs: held.at(-1)!.needs };
  }

  record(fact: Fact, urgency: Urgency): void {
    this.#facts.push(fact);
    if (this.#urgency === undefined || urgency > this.#urgency) this.#raise(urgency);
  }

  /** Has all later answers wait until a batch of this epoch is safe, and with it all that came before. */
  barrier(): void {
    this.#raise(Urgency.strict);
  }

  /** Ends the batch that is being gathered. The engine must be between steps. */
  cut(): void {
    const urgency = this.#urgency;
    if (urgency === undefined || this.#state !== 'open') return;
    const bytes = encodeFacts(this.#facts);
    this.#facts = [];
    this.#urgency = undefined;
    this.position = { epoch: this.#options.epoch, number: this.position.number + 1 };
    this.#options.keeper.append({ ...this.position, urgency, bytes });
  }

  /** The sink through which the engine must answer. */
  gate(sink: ReplySink): ReplySink {
    return {
      resolve: (callId, result) =>
        this.#isOpen() ? sink.resolve(callId, result) : this.#hold(sink, callId, result, undefined),
      reject: (callId, error) =>
        this.#isOpen() || error === this.#options.keeper.refusal
          ? sink.reject(callId, error)
          : this.#hold(sink, callId, null, error),
    };
  }

  /** Resolves when an answer made now could be given. Rejects if the journal is abandoned first. */
  whenSafe(): Promise<void> {
    return new Promise((resolve, reject) => {
      this.gate({ resolve: () => resolve(), reject: (_, error) => reject(error) }).resolve(0, null);
    });
  }

  /** Gives the answers that no longer have to wait, in order. */
  release(): void {
    const { keeper } = this.#options;
    if (this.#held.length === 0 || this.#state === 'closed' || !keeper.mayAnswer()) return;
    const { safeThrough } = keeper;
    const waiting = this.#held.findIndex(({ needs }) => needs > safeThrough);
    for (const { sink, callId, result, error } of this.#held.splice(0, waiting < 0 ? Infinity : waiting)) {
      if (error) sink.reject(callId, error);
      else sink.resolve(callId, result);
    }
  }

  /**
   * While the disk can't be written, facts gather here and hold up nothing. The engine must refuse all
   * changes meanwhile but those that it would make again after a restart, such as an expiry.
   */
  suspend(): void {
    this.#state = 'suspended';
  }

  resume(): void {
    if (this.#state !== 'suspended') return;
    this.#state = 'open';
    this.barrier();
  }

  /** Stops for good. Answers that were waiting are replaced by `error`, or without one, never given. */
  abandon(error?: SpaceError): void {
    this.#state = 'closed';
    this.#lazyTimer?.cancel();
    this.discardAnswers(error);
  }

  discardAnswers(error?: SpaceError): void {
    for (const { sink, callId } of this.#held.splice(0)) if (error) sink.reject(callId, error);
  }

  #isOpen(): boolean {
    const { keeper } = this.#options;
    return (
      this.#held.length === 0 &&
      this.#needed <= keeper.safeThrough &&
      this.#state !== 'closed' &&
      keeper.mayAnswer()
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
