import { BLOCK_WORDS, Block, type BlockPool } from './blocks.js';

const END_OF_LIST = -1;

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
    this.#perChunk = Math.floor(BLOCK_WORDS / width);
  }

  /** No cell has a number as high as this. */
  get end(): number {
    return this.#chunks.length * this.#perChunk;
  }

  /** A cell that isn't in use reads as 0, except for its first word. */
  get(cell: number, word: number): number {
    const number = (cell / this.#perChunk) | 0;
    const chunk = this.#chunks[number];
    return chunk ? chunk.words[chunk.base + (cell - number * this.#perChunk) * this.#width + word]! : 0;
  }

  set(cell: number, word: number, value: number): void {
    const number = (cell / this.#perChunk) | 0;
    const chunk = this.#chunks[number]!;
    chunk.words[chunk.base + (cell - number * this.#perChunk) * this.#width + word] = value;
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
    return chunk.number * this.#perChunk + place;
  }

  free(cell: number): void {
    const chunk = this.#chunks[(cell / this.#perChunk) | 0]!;
    const place = cell - chunk.number * this.#perChunk;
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
