/**
 * Blocks of 4 KiB, from which the row table, the id table and the trees are built. The blocks in use always lie side by
 * side, because the last one moves into any gap, so memory goes back as soon as blocks do.
 */
import { MAX_BUFFER_BYTES, type Memory } from './memory.js';

export const BLOCK_WORDS = 1024;
const BLOCK_BYTES = 4 * BLOCK_WORDS;
/** What a block's object, and its share of whatever refers to it, take on the JavaScript heap. */
const OBJECT_BYTES = 160;
const FIRST_SLAB_BLOCKS = 4;

const NO_WORDS = new Int32Array(new ArrayBuffer(0, { maxByteLength: 0 }));

/** Its words are `words[base]` and those that follow. Both fields may change whenever any block is freed. */
export class Block {
  words = NO_WORDS;
  base = 0;
  place = -1;
}

interface Slab {
  readonly words: Int32Array<ArrayBuffer>;
  /** The places of its first block and of the one after its last. */
  readonly from: number;
  readonly to: number;
}

export class BlockPool {
  readonly #memory: Memory;
  readonly #blocks: Block[] = [];
  readonly #slabs: Slab[] = [];

  constructor(memory: Memory) {
    this.#memory = memory;
  }

  /** Gives the block its words, which hold nothing in particular. */
  allocate<B extends Block>(block: B): B {
    const place = this.#blocks.push(block) - 1;
    const slab = this.#slabs.findLast(({ from }) => from <= place);
    const { words, from } = slab && place < slab.to ? slab : this.#addSlab(place);
    block.words = words;
    block.base = (place - from) * BLOCK_WORDS;
    block.place = place;
    this.#memory.use(BLOCK_BYTES + OBJECT_BYTES);
    return block;
  }

  free(block: Block): void {
    const last = this.#blocks.pop()!;
    if (last !== block) {
      block.words.set(last.words.subarray(last.base, last.base + BLOCK_WORDS), block.base);
      last.words = block.words;
      last.base = block.base;
      this.#blocks[(last.place = block.place)] = last;
    }
    block.words = NO_WORDS;
    this.#memory.use(-BLOCK_BYTES - OBJECT_BYTES);
    // An empty slab stays until the one before it is half empty, or a table on the boundary would keep mapping it anew.
    const before = this.#slabs.at(-2);
    if (before && 2 * this.#blocks.length <= before.from + before.to)
      this.#memory.release(this.#slabs.pop()!.words.buffer);
  }

  #addSlab(from: number): Slab {
    const count = Math.min(Math.max(FIRST_SLAB_BLOCKS, from), MAX_BUFFER_BYTES / BLOCK_BYTES);
    const slab = {
      words: new Int32Array(this.#memory.allocate(count * BLOCK_BYTES)),
      from,
      to: from + count,
    };
    this.#slabs.push(slab);
    return slab;
  }
}
