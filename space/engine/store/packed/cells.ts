import { BLOCK_WORDS, Block, type BlockPool } from './blocks.js';

const END_OF_LIST = -1;
/** A cell's number is that of its chunk, followed by this many bits for its place there. */
const PLACE_BITS = 8;
const PLACE_MASK = (1 << PLACE_BITS) - 1;

class Chunk extends Block {
  count = 0;
  /** The cells from this one on have never been used. */
  unused = 0;
  /** The free cells form a list through their first words. */
  firstFree = END_OF_LIST;
  /** Its place among the chunks that have room, or -1 if it is full. */
  openAt = -1;

  constructor(readonly number: number) {
    super();
  }
}

/** Numbered cells of a few words each, which never move. A block goes back to the pool when its last cell is freed. */
export class Cells {
  size = 0;
  readonly #pool: BlockPool;
  readonly #width: number;
  readonly #perChunk: number;
  readonly #chunks: (Chunk | undefined)[] = [];
  readonly #open: Chunk[] = [];
  readonly #unusedNumbers: number[] = [];

  constructor(pool: BlockPool, width: number) {
    this.#pool = pool;
    this.#width = width;
    this.#perChunk = Math.min(Math.floor(BLOCK_WORDS / width), 1 << PLACE_BITS);
  }

  /** Gives the next number that a cell may have, from 0 on, or -1 after the last. */
  after(cell: number): number {
    const next = (cell & PLACE_MASK) + 1 < this.#perChunk ? cell + 1 : (cell | PLACE_MASK) + 1;
    return next >> PLACE_BITS < this.#chunks.length ? next : -1;
  }

  /** A cell that isn't in use reads as 0, except for its first word. */
  get(cell: number, word: number): number {
    const chunk = this.#chunks[cell >> PLACE_BITS];
    return chunk ? chunk.words[chunk.base + (cell & PLACE_MASK) * this.#width + word]! : 0;
  }

  /** Gives two neighbouring words as one number, of which the second counts `span` times. It is 0 if the second is. */
  getPair(cell: number, word: number, span: number): number {
    const chunk = this.#chunks[cell >> PLACE_BITS];
    if (!chunk) return 0;
    const at = chunk.base + (cell & PLACE_MASK) * this.#width + word;
    const high = chunk.words[at + 1]!;
    return high === 0 ? 0 : high * span + chunk.words[at]!;
  }

  set(cell: number, word: number, value: number): void {
    const chunk = this.#chunks[cell >> PLACE_BITS]!;
    chunk.words[chunk.base + (cell & PLACE_MASK) * this.#width + word] = value;
  }

  /** Gives a cell whose words are all 0. */
  allocate(): number {
    const chunk = this.#open[this.#open.length - 1] ?? this.#addChunk();
    const place = chunk.firstFree === END_OF_LIST ? chunk.unused++ : chunk.firstFree;
    const at = chunk.base + place * this.#width;
    if (place === chunk.firstFree) chunk.firstFree = chunk.words[at]!;
    chunk.words[at] = 0;
    if (++chunk.count === this.#perChunk) this.#close(chunk);
    this.size++;
    return (chunk.number << PLACE_BITS) | place;
  }

  free(cell: number): void {
    const chunk = this.#chunks[cell >> PLACE_BITS]!;
    const place = cell & PLACE_MASK;
    const at = chunk.base + place * this.#width;
    chunk.words[at] = chunk.firstFree;
    for (let word = 1; word < this.#width; word++) chunk.words[at + word] = 0;
    chunk.firstFree = place;
    this.size--;
    if (chunk.openAt < 0) chunk.openAt = this.#open.push(chunk) - 1;
    // The last chunk with room stays, since a cell is often freed just before another is wanted.
    if (--chunk.count > 0 || this.#open.length === 1) return;
    this.#close(chunk);
    this.#chunks[chunk.number] = undefined;
    this.#unusedNumbers.push(chunk.number);
    this.#pool.free(chunk);
  }

  #addChunk(): Chunk {
    const chunk = this.#pool.allocate(new Chunk(this.#unusedNumbers.pop() ?? this.#chunks.length));
    chunk.words.fill(0, chunk.base, chunk.base + BLOCK_WORDS);
    chunk.openAt = this.#open.push(chunk) - 1;
    return (this.#chunks[chunk.number] = chunk);
  }

  #close(chunk: Chunk): void {
    const last = this.#open.pop()!;
    if (last !== chunk) this.#open[(last.openAt = chunk.openAt)] = last;
    chunk.openAt = -1;
  }
}
