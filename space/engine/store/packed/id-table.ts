/**
 * Finds rows by the hashes of their keys. It is an extendible hash table: a directory leads from a hash's low bits to a
 * segment of one block, and each segment splits or merges alone, so that no step rehashes more than one block. Within a
 * segment, the hash's top bits give a slot, and collisions take the next free one.
 */
import type { Id } from '../../../model/values.js';
import { NO_ROW, type RowId } from '../store.js';
import { BLOCK_WORDS, Block, type BlockPool } from './blocks.js';

/** A slot is two words: the row plus one, which leaves 0 for a free slot, and the hash. */
const SLOTS = BLOCK_WORDS / 2;
const SLOT_SHIFT = 32 - Math.log2(SLOTS);
const SPLIT_AT = (SLOTS * 13) / 16;
const MERGE_AT = SLOTS / 2;

class Segment extends Block {
  count = 0;

  /** It has the hashes whose lowest `depth` bits are `suffix`. */
  constructor(
    public depth: number,
    readonly suffix: number,
  ) {
    super();
  }
}

const moving = new Int32Array(BLOCK_WORDS);

export class IdTable {
  readonly #pool: BlockPool;
  readonly #hasKey: (row: RowId, key: Id) => boolean;
  #directory: Segment[] = [];

  constructor(pool: BlockPool, hasKey: (row: RowId, key: Id) => boolean) {
    this.#pool = pool;
    this.#hasKey = hasKey;
  }

  find(hash: number, key: Id): RowId {
    if (this.#directory.length === 0) return NO_ROW;
    const { words, base } = this.#segmentOf(hash);
    for (let slot = hash >>> SLOT_SHIFT; ; slot = (slot + 1) & (SLOTS - 1)) {
      const row = words[base + 2 * slot]! - 1;
      if (row === NO_ROW || (words[base + 2 * slot + 1] === hash && this.#hasKey(row, key))) return row;
    }
  }

  add(hash: number, row: RowId): void {
    if (this.#directory.length === 0) this.#directory.push(this.#newSegment(0, 0));
    while (this.#segmentOf(hash).count >= SPLIT_AT) this.#split(this.#segmentOf(hash));
    put(this.#segmentOf(hash), hash, row + 1);
  }

  delete(hash: number, row: RowId): void {
    const segment = this.#segmentOf(hash);
    const { words, base } = segment;
    let gap = hash >>> SLOT_SHIFT;
    while (words[base + 2 * gap] !== row + 1) gap = (gap + 1) & (SLOTS - 1);
    // Each later slot of the run moves into the gap, unless that would put it before its own first choice.
    for (let slot = (gap + 1) & (SLOTS - 1); words[base + 2 * slot] !== 0; slot = (slot + 1) & (SLOTS - 1)) {
      const wanted = words[base + 2 * slot + 1]! >>> SLOT_SHIFT;
      if (((slot - wanted) & (SLOTS - 1)) < ((slot - gap) & (SLOTS - 1))) continue;
      words[base + 2 * gap] = words[base + 2 * slot]!;
      words[base + 2 * gap + 1] = words[base + 2 * slot + 1]!;
      gap = slot;
    }
    words[base + 2 * gap] = 0;
    if (--segment.count < MERGE_AT) this.#merge(segment);
  }

  #segmentOf(hash: number): Segment {
    return this.#directory[hash & (this.#directory.length - 1)]!;
  }

  #newSegment(depth: number, suffix: number): Segment {
    const segment = this.#pool.allocate(new Segment(depth, suffix));
    segment.words.fill(0, segment.base, segment.base + BLOCK_WORDS);
    return segment;
  }

  #split(segment: Segment): void {
    const bit = 1 << segment.depth++;
    if (bit === this.#directory.length) this.#directory = this.#directory.concat(this.#directory);
    this.#list(this.#newSegment(segment.depth, segment.suffix | bit));
    this.#redistribute(segment);
  }

  /** Joins a segment with the one that it was split from, if both are nearly empty and neither has split again. */
  #merge(segment: Segment): void {
    while (segment.depth > 0) {
      const other = this.#directory[segment.suffix ^ (1 << (segment.depth - 1))]!;
      if (other.depth !== segment.depth || segment.count + other.count >= MERGE_AT) return;
      const [kept, gone] = segment.suffix < other.suffix ? [segment, other] : [other, segment];
      kept.depth--;
      this.#list(kept);
      this.#redistribute(gone);
      this.#pool.free(gone);
      segment = kept;
    }
    if (this.#directory.length > 1) this.#directory = [segment];
  }

  #list(segment: Segment): void {
    for (let at = segment.suffix; at < this.#directory.length; at += 1 << segment.depth)
      this.#directory[at] = segment;
  }

  /** Empties a segment, and puts each of its rows where the directory now says. */
  #redistribute(segment: Segment): void {
    const { words, base } = segment;
    moving.set(words.subarray(base, base + BLOCK_WORDS));
    words.fill(0, base, base + BLOCK_WORDS);
    segment.count = 0;
    for (let at = 0; at < BLOCK_WORDS; at += 2)
      if (moving[at] !== 0) put(this.#segmentOf(moving[at + 1]!), moving[at + 1]!, moving[at]!);
  }
}

function put(segment: Segment, hash: number, content: number): void {
  const { words, base } = segment;
  let slot = hash >>> SLOT_SHIFT;
  while (words[base + 2 * slot] !== 0) slot = (slot + 1) & (SLOTS - 1);
  words[base + 2 * slot] = content;
  words[base + 2 * slot + 1] = hash;
  segment.count++;
}
