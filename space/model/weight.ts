import type { Value } from './values.js';

/**
 * A batch of events or a page of entries ends once it weighs this much, so that large entries don't make a huge one.
 */
export const BATCH_BYTES = 4 * 1024 * 1024;

/**
 * Roughly how many bytes a value takes on the wire: its text and bytes, and 8 for each value. It is
 * Infinity if the value has objects or arrays more than `depth` deep.
 */
export function weightOf(value: Value | undefined, depth = Infinity): number {
  if (typeof value === 'string') return 8 + value.length;
  if (typeof value === 'bigint') return 8 + (value.toString(16).length >> 1);
  if (typeof value !== 'object' || value === null || value instanceof Date) return 8;
  if (value instanceof Uint8Array) return 8 + value.length;
  if (depth === 0) return Infinity;
  let weight = 8;
  if (Array.isArray(value)) for (const element of value) weight += weightOf(element, depth - 1);
  else {
    for (const key in value) {
      const field = value[key];
      // Strings and numbers are weighed inline, because most fields are one of those and every write is
      // weighed.
      weight +=
        key.length +
        (typeof field === 'string'
          ? 8 + field.length
          : typeof field === 'number'
            ? 8
            : weightOf(field, depth - 1));
    }
  }
  return weight;
}

/** Returns how many items go into the next batch: no more than `most`, and at least one if there is any. */
export function batchLength(most: number, weightAt: (at: number) => number, mostWeight: number): number {
  let length = 0;
  for (let weight = 0; length < most && weight < mostWeight; length++) weight += weightAt(length);
  return length;
}

/** Splits a list into runs that each weigh no more than `most`. A heavier value gets a run of its own. */
export function splitByWeight<T extends Value>(values: T[], most: number): T[][] {
  if (most === Infinity) return [values];
  const runs: T[][] = [];
  let weight = Infinity;
  for (const value of values) {
    const own = weightOf(value);
    if ((weight += own) > most) [weight, runs[runs.length]] = [own, []];
    runs.at(-1)!.push(value);
  }
  return runs;
}
