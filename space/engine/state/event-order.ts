/**
 * Subscribers get events in the order of their commits. A large commit makes its events slice by slice, while later
 * commits go on. So each event has a rank, and is delivered only when no commit of a lower rank is still being applied.
 */
import type { Subscription } from './subscription.js';

export class EventOrder {
  /** The subscriptions that have events which they can't deliver yet. */
  readonly waiting = new Set<Subscription>();
  /** The ranks of the large commits that are being applied to the table, lowest first. */
  readonly #applying: number[] = [];
  #latest = 0;

  /** The rank of an event of any other commit that is made now. */
  get present(): number {
    return this.#latest + 0.5;
  }

  mayDeliver(rank: number): boolean {
    return this.#applying.length === 0 || rank <= this.#applying[0]!;
  }

  /** A large commit's rank is its place in the engine's order of arrival. */
  begin(rank: number): void {
    this.#applying.push((this.#latest = rank));
  }

  /** Gives the subscriptions that may now go on. */
  end(rank: number): Subscription[] {
    const at = this.#applying.indexOf(rank);
    if (at >= 0) this.#applying.splice(at, 1);
    const waiting = [...this.waiting];
    this.waiting.clear();
    return waiting;
  }
}
