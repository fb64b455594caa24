/** Chooses the entries that calls go to. The sequences are seeded, so every contender gets the same ones. */

const ZIPFIAN_SKEW = 0.99;
const ZIPFIAN_DRAWS = 1 << 19;
/** This prime divides none of the sizes in use, so multiplying by it shuffles the numbers below a size. */
const STRIDE = 7919;

/** A distribution takes the number of entries, and returns a function that picks the next entry's number. */
export type Distribution = (count: number) => () => number;

export type PairPicker = () => [number, number];

/** Returns a xorshift generator of numbers that are at least 0 and less than 1. */
export function seededRandom(seed = 0x2545f491): () => number {
  let state = seed;
  return () => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 0) / 2 ** 32;
  };
}

export const shuffled = (number: number, count: number): number => (number * STRIDE) % count;

export function uniform(count: number): () => number {
  const random = seededRandom();
  return () => Math.floor(random() * count);
}

/** This is YCSB's distribution, with the popular keys scattered. The keys are drawn beforehand, outside the timing. */
export function zipfian(count: number): () => number {
  const cumulative = new Float64Array(count);
  let total = 0;
  for (let rank = 0; rank < count; rank++) cumulative[rank] = total += (rank + 1) ** -ZIPFIAN_SKEW;
  const random = seededRandom();
  const draws = new Uint32Array(ZIPFIAN_DRAWS).map(() => {
    const point = random() * total;
    let low = 0;
    for (let high = count - 1; low < high;) {
      const middle = (low + high) >> 1;
      if (cumulative[middle]! < point) low = middle + 1;
      else high = middle;
    }
    return shuffled(low, count);
  });
  let next = 0;
  return () => draws[next++ % ZIPFIAN_DRAWS]!;
}

/** Picks two different numbers below `count`. */
export function anyPair(count: number): PairPicker {
  const pick = uniform(count);
  return () => {
    const first = pick();
    for (;;) {
      const second = pick();
      if (second !== first) return [first, second];
    }
  };
}

/** Picks two numbers below `count` that `shardOf` puts on different partitions or servers. */
export function crossShardPair(count: number, shardOf: (number: number) => number): PairPicker {
  const shards = Array.from({ length: count }, (_, number) => shardOf(number));
  if (new Set(shards).size < 2) throw new Error('all the entries are in one place');
  const pick = anyPair(count);
  return () => {
    for (;;) {
      const pair = pick();
      if (shards[pair[0]] !== shards[pair[1]]) return pair;
    }
  };
}
