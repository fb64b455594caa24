import type { HashKey } from '../../../model/compare.js';

const float = new Float64Array(1);
const floatWords = new Int32Array(float.buffer);

/**
 * A keyed 32-bit hash. It uses the round of HalfSipHash, once for each word and three times at the end, because the
 * multiplying hashes that are usual have collisions that work for every seed.
 */
export class Hasher {
  readonly #seed: readonly [number, number];

  /** A write looks its key up and then adds it, and a take looks it up and then drops it. */
  #lastKey: HashKey | undefined;
  #lastHash = 0;

  constructor(seed: readonly [number, number]) {
    this.#seed = seed;
  }

  hash(key: HashKey): number {
    if (key !== this.#lastKey) this.#lastHash = this.#compute((this.#lastKey = key));
    return this.#lastHash;
  }

  #compute(key: HashKey): number {
    const text =
      typeof key === 'number' ? undefined : typeof key === 'string' ? key : `\0${key?.toString(16)}`;
    // NaN has many bit patterns, and zero has two.
    if (text === undefined) float[0] = Number.isNaN(key) ? Number.MIN_VALUE : (key as number) + 0;
    const length = text === undefined ? 4 : text.length;
    const wordCount = (length >> 1) + 1;
    let a = this.#seed[0] | 0;
    let b = this.#seed[1] | 0;
    let c = a ^ 0x6c796765;
    let d = b ^ 0x74656462;
    for (let round = 0; round < wordCount + 3; round++) {
      let word = 0;
      if (round === wordCount - 1) word = (length << 16) | (length & 1 ? text!.charCodeAt(length - 1) : 0);
      else if (round === wordCount) c ^= 0xff;
      else if (round < wordCount && text === undefined) word = floatWords[round]!;
      else if (round < wordCount)
        word = text!.charCodeAt(2 * round) | (text!.charCodeAt(2 * round + 1) << 16);
      d ^= word;
      a = (a + b) | 0;
      b = rotate(b, 5) ^ a;
      c = (c + d) | 0;
      d = rotate(d, 8) ^ c;
      a = (rotate(a, 16) + d) | 0;
      d = rotate(d, 7) ^ a;
      c = (c + b) | 0;
      b = rotate(b, 13) ^ c;
      c = rotate(c, 16);
      a ^= word;
    }
    return b ^ d;
  }
}

const rotate = (word: number, bits: number): number => (word << bits) | (word >>> (32 - bits));
