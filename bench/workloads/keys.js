// Which entries the calls go to. The sequences are seeded, so every contender gets the same ones.
const ZIPFIAN_SKEW = 0.99;
const ZIPFIAN_DRAWS = 1 << 19;
/** A prime that divides no size in use, so that multiplying by it shuffles the numbers below a size. */
const STRIDE = 7919;

/** Numbers from 0 up to 1, by xorshift. */
export function seededRandom(seed = 0x2545f491) {
  let state = seed;
  return () => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 0) / 2 ** 32;
  };
}

export const shuffled = (number, count) => (number * STRIDE) % count;

export function uniform(count) {
  const random = seededRandom();
  return () => Math.floor(random() * count);
}

/** YCSB's distribution, with the popular keys scattered. It is drawn beforehand, to keep it out of the timing. */
export function zipfian(count) {
  const cumulative = new Float64Array(count);
  for (let rank = 0, sum = 0; rank < count; rank++) cumulative[rank] = sum += (rank + 1) ** -ZIPFIAN_SKEW;
  const random = seededRandom();
  const draws = new Uint32Array(ZIPFIAN_DRAWS).map(() => {
    const point = random() * cumulative[count - 1];
    let low = 0;
    for (let high = count - 1; low < high;) {
      const middle = (low + high) >> 1;
      if (cumulative[middle] < point) low = middle + 1;
      else high = middle;
    }
    return shuffled(low, count);
  });
  let next = 0;
  return () => draws[next++ % ZIPFIAN_DRAWS];
}

/** Two different numbers. */
export function anyPair(count) {
  const pick = uniform(count);
  return () => {
    const first = pick();
    for (;;) {
      const second = pick();
      if (second !== first) return [first, second];
    }
  };
}

/** Two numbers that `placeOf` puts in different places. */
export function pairApart(count, placeOf) {
  const places = Array.from({ length: count }, (_, number) => placeOf(number));
  if (new Set(places).size < 2) throw new Error('all the entries are in one place');
  const pick = anyPair(count);
  return () => {
    for (;;) {
      const pair = pick();
      if (places[pair[0]] !== places[pair[1]]) return pair;
    }
  };
}
