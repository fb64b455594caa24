import type { Meter } from './meter.js';
import type { Steps } from './slicer.js';

/** Runs of this length are left to the built-in sort, and then merged. */
const RUN = 512;
const UNITS_PER_COMPARISON = 2;

/** A stable sort that yields what `giveWay` gives whenever the meter is spent. It may spoil the array that it is given. */
export function* sorted<T>(
  items: T[],
  compare: (a: T, b: T) => number,
  meter: Meter,
  giveWay: () => undefined,
): Steps<T[]> {
  const { length } = items;
  if (length <= RUN) return items.sort(compare);
  for (let from = 0; from < length; from += RUN) {
    items
      .slice(from, from + RUN)
      .sort(compare)
      .forEach((item, at) => (items[from + at] = item));
    if ((meter.left -= 8 * RUN * UNITS_PER_COMPARISON) <= 0) yield giveWay();
  }
  let merged = items.slice();
  for (let width = RUN; width < length; width *= 2, [items, merged] = [merged, items]) {
    for (let from = 0; from < length; from += 2 * width) {
      const middle = Math.min(from + width, length);
      const end = Math.min(middle + width, length);
      for (let left = from, right = middle, at = from; at < end; at++) {
        const takesLeft = right === end || (left < middle && compare(items[left]!, items[right]!) <= 0);
        merged[at] = items[takesLeft ? left++ : right++]!;
        if ((meter.left -= UNITS_PER_COMPARISON) <= 0) yield giveWay();
      }
    }
  }
  return items;
}
