import type { Fact } from '../engine/persistence/facts.js';
import type { Image } from '../engine/persistence/image.js';
import { Decoder, Encoder, detached } from '../protocol/codec.js';

const SLICE_BYTES = 128 * 1024;
const MOST_PER_SLICE = 1024;

const encoder = new Encoder('standalone');
const decoder = new Decoder();

/** Unlike the frames of a connection, each of these can be decoded without those before it, and may be kept. */
export function encodeFacts(facts: readonly Fact[]): Uint8Array {
  return detached(encoder.encode(facts));
}

export function decodeFacts(bytes: Uint8Array): Fact[] {
  return bytes.length === 0 ? [] : (decoder.decode(bytes) as Fact[]);
}

export type Slices = Pick<Image, 'next'>;

/** An image in encoded slices, each small enough to be made without a pause that callers would notice. */
export function* slicesOf(image: Slices): Generator<Uint8Array> {
  for (let count = 8, facts; (facts = image.next(count));) {
    const bytes = encodeFacts(facts);
    yield bytes;
    count = Math.max(
      1,
      Math.min(2 * count, MOST_PER_SLICE, Math.floor((count * SLICE_BYTES) / bytes.length)),
    );
  }
}
