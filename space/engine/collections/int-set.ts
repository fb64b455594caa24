const CHUNK_BITS = 12;
const CHUNK_WORDS = 1 << (CHUNK_BITS - 5);

/** A set of small whole numbers, as bits. Only the ranges that have members take memory. */
export class IntSet {
  readonly #chunks = new Map<number, Int32Array>();

  has(number: number): boolean {
    const chunk = this.#chunks.get(number >> CHUNK_BITS);
    return chunk !== undefined && (chunk[(number >> 5) & (CHUNK_WORDS - 1)]! & (1 << number)) !== 0;
  }

  /** Gives whether the number is new. */
  add(number: number): boolean {
    let chunk = this.#chunks.get(number >> CHUNK_BITS);
    if (!chunk) this.#chunks.set(number >> CHUNK_BITS, (chunk = new Int32Array(CHUNK_WORDS)));
    const at = (number >> 5) & (CHUNK_WORDS - 1);
    const before = chunk[at]!;
    return (chunk[at] = before | (1 << number)) !== before;
  }
}
