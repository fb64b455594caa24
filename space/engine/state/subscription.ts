/**
 * A subscription is a bounded queue of events that its subscriber polls. A subscriber that stops
 * reading therefore costs a fixed amount, and holds up nobody.
 */
import type { Limits } from '../../model/limits.js';
import { projectionOf } from '../../model/paths.js';
import type { Entry } from '../../model/values.js';
import { BATCH_BYTES, weightOf } from '../../model/weight.js';
import type { Cursor } from '../../protocol/data-messages.js';
import type { ResultOf } from '../../protocol/message.js';
import { type EventData, type EventKind, Poll } from '../../protocol/session-messages.js';
import type { Gate } from '../slicing/gate.js';
import type { Query } from '../store/query.js';
import type { Session } from './session.js';
import type { Table } from './table.js';
import type { View } from './view.js';
import type { WorkQueue } from './work-queue.js';

export const EVENTS_PER_POLL = 2_000;
const NO_EVENTS = { gap: false, events: [] };
/** A subscriber that was up to date may fall this many times further behind on the events of one long piece of work. */
const BURST_FACTOR = 20;

export interface SubscriptionOptions {
  readonly limits: Limits;
  /** Whether the process can keep an event of this weight. */
  hasRoomFor(weight: number): boolean;
  readonly seq: number;
  readonly query: Query;
  readonly kinds: readonly EventKind[];
  readonly keysOnly: boolean;
}

/** Where an event comes from: its rank in the table's `EventOrder`, and the gate of the long work that made it, if any. */
export interface Origin {
  readonly rank: number;
  readonly burst: Gate | undefined;
}

export class Subscription {
  readonly seq: number;
  readonly query: Query;
  readonly table: Table;
  readonly project: (entry: Entry) => Entry;
  /** The view whose matches are delivered first, and how far that has come. They don't count towards the limit. */
  initial: { readonly view: View; cursor: Cursor | null } | undefined = undefined;
  readonly #options: SubscriptionOptions;
  readonly #session: Session;
  readonly #unfile: () => void;
  /** The queued events, as the answers to the next polls. */
  #batches: { events: EventData[]; weight: number; rank: number }[] = [];
  #count = 0;
  #weight = 0;
  #gap = false;
  #burst: Gate | undefined;
  #pollId: number | undefined;

  constructor(session: Session, table: Table, options: SubscriptionOptions) {
    const { id, routing } = table.shape.definition;
    this.seq = options.seq;
    this.query = options.query;
    this.table = table;
    this.project = options.keysOnly ? projectionOf([id, routing]) : (entry) => entry;
    this.#options = options;
    this.#session = session;
    this.#unfile = table.subscriptions.add(this, options.query.terms);
  }

  push(
    kind: EventKind,
    entry: Entry,
    previous: Entry | undefined,
    work: WorkQueue,
    { rank, burst }: Origin,
  ): void {
    const { kinds, limits, hasRoomFor } = this.#options;
    if (!kinds.includes(kind)) return;
    const event: EventData = {
      kind,
      entry: this.project(entry),
      previous: previous ? this.project(previous) : null,
    };
    const weight = weightOf([kind, event.entry, event.previous]);
    if (this.#pollId !== undefined) this.#burst = burst ?? this.#burst;
    const factor = this.#burst?.isOpen === false ? BURST_FACTOR : 1;
    const full =
      this.#count >= factor * limits.queuedEvents || this.#weight >= factor * limits.queuedEventBytes;
    const leaves = this.#pollId !== undefined && this.table.eventOrder.mayDeliver(rank);
    if (!leaves && (full || !hasRoomFor(weight))) {
      [this.#batches, this.#count, this.#weight] = [[], 0, 0];
      this.#gap = true;
    }
    const at = this.#batches.findLastIndex((batch) => batch.rank <= rank);
    let batch = this.#batches[at];
    if (batch?.rank !== rank || batch.events.length === EVENTS_PER_POLL || batch.weight >= BATCH_BYTES) {
      this.#batches.splice(at + 1, 0, (batch = { events: [], weight: 0, rank }));
      if (at < 0 && this.#pollId !== undefined) work.subscriptions.push(this);
    }
    batch.events.push(event);
    batch.weight += weight;
    this.#weight += weight;
    this.#count++;
  }

  poll(callId: number): void {
    this.#answer(NO_EVENTS);
    this.#pollId = callId;
    this.deliver();
  }

  /** Answers the waiting poll, if there is one and anything to say. */
  deliver(): void {
    const batch = this.#pollId === undefined ? undefined : this.#batches[0];
    if (!batch) return;
    if (!this.table.eventOrder.mayDeliver(batch.rank)) return void this.table.eventOrder.waiting.add(this);
    this.#batches.shift();
    this.#count -= batch.events.length;
    this.#weight -= batch.weight;
    this.#answer({ gap: this.#gap, events: batch.events });
    this.#gap = false;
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
