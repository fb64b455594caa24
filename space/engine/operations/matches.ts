/** What a search has found so far. However many rows match, it holds only what the answer needs. */
import { type AggregateSpec, Aggregation } from '../../model/aggregation.js';
import { comparatorOf } from '../../model/ordering.js';
import type { Entry } from '../../model/values.js';
import { batchLength, weightOf } from '../../model/weight.js';
import type { Access } from '../../protocol/data-messages.js';
import { IntList } from '../collections/int-list.js';
import type { Steps } from '../slicing/slicer.js';
import { sorted } from '../slicing/sort.js';
import type { Call } from '../state/call.js';
import type { Iterations } from '../state/iterations.js';
import type { Txn } from '../state/txn.js';
import type { RowId, ScanOptions, Side } from '../store/store.js';
import { type Context, giveWay } from './context.js';

export interface Search extends ScanOptions {
  readonly access: Access;
  /** Whether the answer is made of the entries. Otherwise they are only counted, and their rows listed for locking. */
  readonly givesEntries: boolean;
  /** Cuts each entry down. It must leave the fields of the ordering. */
  readonly project?: ((entry: Entry) => Entry) | undefined;
  readonly aggregate?: AggregateSpec;
  /** It picks rows to treat as if they weren't there. */
  readonly skip?: ((id: RowId) => boolean) | undefined;
  /** An iteration looks only at the rows whose places in its order lie in this range. It needs `oldestFirst`. */
  readonly range?: PageRange;
}

export interface PageRange {
  readonly iterations: Iterations | undefined;
  readonly after: number;
  readonly upTo: number;
  /** The page ends once it weighs this much. */
  readonly weight: number;
}

/** A row's place among the matches. Its value has at least the fields of the ordering. */
export interface Ranked {
  readonly seq: number;
  readonly value: Entry;
}

export interface Hit extends Ranked {
  readonly id: RowId;
  readonly weight: number;
  readonly expiresAt: number;
}

/**
 * A match that the call can't have. It is `locked` if the committed value matches and the lock is in the way, `pending`
 * if only another transaction's pending value matches, and in `doubt` if either matches and the change is prepared.
 */
export interface Obstacle extends Ranked {
  readonly id: RowId;
  readonly kind: 'locked' | 'pending' | 'doubt';
  readonly side: Side;
  readonly holder: Txn;
}

/** How many hits beyond the limit, and how many obstacles, may gather before they are thinned out. */
const SLACK = 1024;
/** What a hit or a group takes on the heap beside its value, as a weight. */
const OVERHEAD = { hit: 32, group: 128 };

const byAge = (a: Ranked, b: Ranked): number => a.seq - b.seq;

export class Matches {
  /** The search's limit, or less if a page has turned out heavy. */
  limit: number;
  /** In the end these are in the order that was asked for, and no more than the limit. */
  hits: Hit[] = [];
  weight = 0;
  /** For a search that gives no entries: how many there are, and their rows if the call is to lock them. */
  count = 0;
  rows: IntList | undefined;
  readonly aggregation: Aggregation | undefined;
  /** If the hits fill the limit, only the obstacles before the last hit count, and without an order, none do. */
  obstacles: Obstacle[] = [];
  /** The search has given way, so its obstacles may have gone. */
  sliced = false;
  /** A row that matches has changed or lost a holder since the search began. */
  stale = false;
  /** For a take: the latest of the matching rows that have changed or been freed meanwhile. */
  changed: Set<RowId> | undefined;
  readonly order: (a: Ranked, b: Ranked) => number;
  readonly #context: Context;
  readonly #call: Call;
  readonly #search: Search;
  /** Once there are enough hits, a match that comes after this one is of no use. */
  #worst: Hit | undefined;
  #inOrder = true;
  #mostObstacles = SLACK;

  constructor(context: Context, call: Call, search: Search) {
    const compare = search.ordering && comparatorOf(search.ordering);
    this.limit = search.limit;
    this.rows = !search.givesEntries && call.locking ? new IntList() : undefined;
    this.aggregation = search.aggregate && new Aggregation(search.aggregate);
    this.order = compare ? (a, b) => compare(a.value, b.value) || a.seq - b.seq : byAge;
    this.#context = context;
    this.#call = call;
    this.#search = search;
  }

  /** How many matches the answer has, and the row of each. */
  get length(): number {
    return this.count + this.hits.length;
  }

  idAt(at: number): RowId {
    return this.rows ? this.rows.at(at) : this.hits[at]!.id;
  }

  /** Whether it is time for `cut`. */
  get overfull(): boolean {
    const { hits, limit } = this;
    const { range } = this.#search;
    return (
      hits.length > 2 * limit + SLACK ||
      (range !== undefined && this.weight > 2 * range.weight && hits.length > 2)
    );
  }

  wants(match: Ranked): boolean {
    return this.#worst === undefined || this.order(match, this.#worst) < 0;
  }

  addHit(id: RowId, seq: number, entry: Entry, expiresAt: number): void {
    const { budget } = this.#context;
    const { project, ordering, range } = this.#search;
    const value = project ? project(entry) : entry;
    // A lone result is never refused for its size, so it isn't weighed unless a page's length depends on that.
    const hit = { id, seq, value, weight: this.limit > 1 ? weightOf(value) : 0, expiresAt };
    const last = this.hits[this.hits.length - 1];
    if (last && this.#inOrder && this.order(last, hit) > 0) this.#inOrder = false;
    this.hits.push(hit);
    this.weight += hit.weight;
    const whole = this.limit === Infinity && !range && !(project && ordering);
    budget.checkResultSize(Math.min(this.hits.length, this.limit), whole ? this.weight : 0);
    budget.checkHeap(hit.weight + OVERHEAD.hit, this.weight + this.hits.length * OVERHEAD.hit);
  }

  /** Counts a match of a search that gives no entries. */
  addRow(id: RowId, value: Entry): void {
    const { aggregation } = this;
    this.count++;
    this.rows?.push(id);
    if (!aggregation) return;
    const groups = aggregation.groupCount;
    aggregation.addEntry(value);
    this.#context.slicer.meter.left -= 2;
    if (aggregation.groupCount === groups) return;
    const weight = weightOf(value) + OVERHEAD.group;
    this.#context.slicer.meter.left -= 12;
    this.#context.budget.checkResultSize(aggregation.groupCount, 0);
    this.#context.budget.checkHeap(weight, (this.weight += weight));
  }

  /** Of very many obstacles it keeps the first of each kind and holder, since the wait for those covers the rest. */
  addObstacle(obstacle: Obstacle): void {
    if (this.obstacles.push(obstacle) < this.#mostObstacles) return;
    const firsts = new Map<string, Obstacle>();
    for (const other of this.obstacles) {
      const name = `${other.kind} ${other.side} ${other.holder.serial}`;
      const first = firsts.get(name);
      if (!first || this.order(other, first) < 0) firsts.set(name, other);
    }
    this.obstacles = [...firsts.values()];
    this.#mostObstacles = 2 * firsts.size + SLACK;
  }

  /** Whether `cut` has anything to do. */
  get needsCut(): boolean {
    const { hits } = this;
    return (
      !this.#inOrder || hits.length > this.limit || (this.#search.range !== undefined && hits.length > 1)
    );
  }

  /** Sorts the hits, and drops those that can't be in the answer. More may be added while it gives way. */
  *cut(): Steps {
    const { range } = this.#search;
    let { hits } = this;
    if (!this.#inOrder) {
      [this.hits, this.#inOrder] = [[], true];
      const pause = (): undefined => ((this.sliced = true), giveWay(this.#context, this.#call));
      hits = yield* sorted(hits, this.order, this.#context.slicer.meter, pause);
      this.#inOrder = this.hits.length === 0;
    } else {
      this.hits = [];
    }
    const fitting = range
      ? batchLength(Math.min(hits.length, this.limit), (at) => hits[at]!.weight, range.weight)
      : Infinity;
    if (fitting < hits.length) this.limit = Math.min(this.limit, fitting);
    for (const { weight } of hits.splice(Math.min(this.limit, hits.length))) this.weight -= weight;
    if (hits.length === this.limit) this.#worst = hits.at(-1);
    for (const late of this.hits) hits.push(late);
    this.hits = hits;
  }

  /** Drops the obstacles that can't matter, once the hits are final. */
  settleObstacles(): void {
    if (this.length < this.limit || this.obstacles.length === 0) return;
    const ordered = this.#search.ordering !== null || this.#search.oldestFirst;
    const last = this.hits.at(-1)!;
    this.obstacles = ordered ? this.obstacles.filter((obstacle) => this.order(obstacle, last) < 0) : [];
  }
}
