/**
 * A subscription is a bounded queue of events that its subscriber polls. A subscriber that stops
 * reading therefore costs a fixed amount, and holds up nobody.
 */
import type { Limits } from '../../model/limits.js';
import { projectionOf } from '../../model/paths.js';
import type { Entry } from '../../model/values.js';
import { batchLength, weightOf } from '../../model/weight.js';
import type { ResultOf } from '../../protocol/message.js';
import { type EventData, type EventKind, Poll } from '../../protocol/session-messages.js';
import type { Query } from '../store/query.js';
import type { Session } from './session.js';
import type { Table } from './table.js';
import type { WorkQueue } from './work-queue.js';

const EVENTS_PER_POLL = 2_000;
const NO_EVENTS = { gap: false, events: [] };

export interface SubscriptionOptions {
  readonly limits: Limits;
  readonly seq: number;
  readonly query: Query;
  readonly kinds: readonly EventKind[];
  readonly keysOnly: boolean;
  /** The matches to deliver first. They don't count towards the limit. */
  readonly initial: Entry[];
}

export class Subscription {
  readonly seq: number;
  readonly query: Query;
  readonly #limits: Limits;
  readonly #session: Session;
  readonly #kinds: readonly EventKind[];
  readonly #project: (entry: Entry) => Entry;
  readonly #unfile: () => void;
  /** These are newest first, so that delivering them is a cheap cut from the end. */
  readonly #initial: Entry[];
  #events: EventData[] = [];
  /** The weight of each event, and of them all. */
  #weights: number[] = [];
  #weight = 0;
  #gap = false;
  #pollId: number | undefined;

  constructor(session: Session, table: Table, options: SubscriptionOptions) {
    const { id, routing } = table.shape.definition;
    this.seq = options.seq;
    this.query = options.query;
    this.#limits = options.limits;
    this.#session = session;
    this.#kinds = options.kinds;
    this.#project = options.keysOnly ? projectionOf([id, routing]) : (entry) => entry;
    this.#initial = options.initial.reverse();
    this.#unfile = table.subscriptions.add(this, options.query.terms);
  }

  push(kind: EventKind, entry: Entry, previous: Entry | undefined, work: WorkQueue): void {
    if (!this.#kinds.includes(kind)) return;
    const full =
      this.#events.length >= this.#limits.queuedEvents || this.#weight >= this.#limits.queuedEventBytes;
    if (full && this.#pollId === undefined) {
      [this.#events, this.#weights, this.#weight] = [[], [], 0];
      this.#gap = true;
    }
    const event: EventData = {
      kind,
      entry: this.#project(entry),
      previous: previous ? this.#project(previous) : null,
    };
    const weight = weightOf([kind, event.entry, event.previous]);
    this.#events.push(event);
    this.#weights.push(weight);
    this.#weight += weight;
    if (this.#pollId !== undefined && this.#events.length === 1) work.subscriptions.push(this);
  }

  poll(callId: number): void {
    this.#answer(NO_EVENTS);
    this.#pollId = callId;
    this.deliver();
  }

  /** Answers the waiting poll, if there is one and anything to say. */
  deliver(): void {
    if (this.#pollId === undefined) return;
    if (this.#initial.length > 0) {
      const most = Math.min(EVENTS_PER_POLL, this.#initial.length);
      const length = batchLength(most, (at) => weightOf(this.#initial.at(-1 - at)));
      const entries = this.#initial.splice(-length).reverse();
      const events = entries.map((entry): EventData => ({
        kind: 'write',
        entry: this.#project(entry),
        previous: null,
      }));
      this.#answer({ gap: false, events });
    } else if (this.#events.length > 0) {
      const length = batchLength(Math.min(EVENTS_PER_POLL, this.#events.length), (at) => this.#weights[at]!);
      for (const weight of this.#weights.splice(0, length)) this.#weight -= weight;
      this.#answer({ gap: this.#gap, events: this.#events.splice(0, length) });
      this.#gap = false;
    }
  }

  close(): void {
    this.#unfile();
    this.#answer(NO_EVENTS);
  }

  #answer(batch: ResultOf<typeof Poll>): void {
    const pollId = this.#pollId;
    this.#pollId = undefined;
    if (pollId !== undefined) this.#session.resolve(pollId, Poll.result.pack(batch));
  }
}
