import type { Value } from './values.js';

/** A batch of events or a page of entries ends once it weighs this much, so that large entries don't make a huge one. */
export const BATCH_BYTES = 4 * 1024 * 1024;

/** Roughly how many bytes a value takes, in memory or on the wire. */
export function weightOf(value: Value | undefined): number {
  if (typeof value === 'string') return 8 + value.length;
  if (typeof value !== 'object' || value === null) return 8;
  if (value instanceof Uint8Array) return 8 + value.length;
  let weight = 8;
  if (Array.isArray(value)) for (const element of value) weight += weightOf(element);
  else if (!(value instanceof Date)) for (const key in value) weight += key.length + weightOf(value[key]);
  return weight;
}

/** How many items make a batch: no more than `most`, and at least one if there is any. */
export function batchLength(most: number, weightAt: (at: number) => number): number {
  let length = 0;
  for (let weight = 0; length < most && weight < BATCH_BYTES; length++) weight += weightAt(length);
  return length;
}
