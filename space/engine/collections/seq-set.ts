export interface Sequenced {
  readonly seq: number;
}

/** Returns true to stop. */
export type Visitor<T> = (item: T) => boolean;

const CHUNK = 128;

/**
 * A set in order of `seq`, as a list of short sorted arrays. Appending and finding the first item take
 * constant time. A Set would not do: it can't keep an item's place or seek, and its iterators step over
 * every deleted item, which makes a queue quadratic.
 */
export class SeqSet<T extends Sequenced> {
  size = 0;
  /** No chunk is ever empty. */
  readonly #chunks: T[][] = [];

  /** Does nothing if the item is there. */
  add(item: T): void {
    const chunks = this.#chunks;
    const last = chunks[chunks.length - 1];
    if (!last || last[last.length - 1]!.seq < item.seq) {
      if (last && last.length < CHUNK) last.push(item);
      else chunks.push([item]);
    } else {
      const at = this.#chunkFor(item.seq);
      const chunk = chunks[at]!;
      const place = placeIn(chunk, item.seq);
      if (chunk[place] === item) return;
      chunk.splice(place, 0, item);
      if (chunk.length >= 2 * CHUNK) chunks.splice(at + 1, 0, chunk.splice(CHUNK));
    }
    this.size++;
  }

  delete(item: T): void {
    const at = this.#chunkFor(item.seq);
    const chunk = this.#chunks[at];
    if (!chunk) return;
    const place = placeIn(chunk, item.seq);
    if (chunk[place] !== item) return;
    this.size--;
    if (chunk.length === 1) this.#chunks.splice(at, 1);
    else if (place === 0) chunk.shift();
    else chunk.splice(place, 1);
  }

  /**
   * Visits the items whose `seq` is above `after`, and says whether it was stopped. The set must not change meanwhile.
   */
  scan(visit: Visitor<T>, after = 0): boolean {
    const chunks = this.#chunks;
    const first = after === 0 ? 0 : this.#chunkFor(after + 1);
    for (let at = first; at < chunks.length; at++) {
      const chunk = chunks[at]!;
      const start = at === first && after > 0 ? placeIn(chunk, after + 1) : 0;
      for (let place = start; place < chunk.length; place++) if (visit(chunk[place]!)) return true;
    }
    return false;
  }

  /** The first item above `after` that passes the test. */
  find(test: (item: T) => boolean, after = 0): T | undefined {
    let found: T | undefined;
    return this.scan((item) => test((found = item)), after) ? found : undefined;
  }

  /** The last chunk that starts at or below `seq`, or the first. */
  #chunkFor(seq: number): number {
    const chunks = this.#chunks;
    if (chunks.length < 2 || seq < chunks[1]![0]!.seq) return 0;
    let low = 1;
    let high = chunks.length - 1;
    while (low < high) {
      const middle = (low + high + 1) >> 1;
      if (chunks[middle]![0]!.seq <= seq) low = middle;
      else high = middle - 1;
    }
    return low;
  }
}

/** The place of the first item at or above `seq`. */
function placeIn(chunk: readonly Sequenced[], seq: number): number {
  let low = 0;
  let high = chunk.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (chunk[middle]!.seq < seq) low = middle + 1;
    else high = middle;
  }
  return low;
}
