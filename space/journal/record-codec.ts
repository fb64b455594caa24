import { type LogRecord, logRecord } from '../engine/records/log-records.js';
import type { SnapshotReader } from '../engine/replay/snapshot-reader.js';
import { Decoder, Encoder, detached } from '../protocol/codec.js';

const SLICE_BYTES = 128 * 1024;
const MAX_PER_SLICE = 1024;

const encoder = new Encoder('standalone');
const decoder = new Decoder();

/**
 * Encodes log records into bytes that the caller may keep. Unlike a connection's frames, they can be decoded
 * without anything that was encoded before them.
 */
export function encodeRecords(records: readonly LogRecord[]): Uint8Array {
  return detached(encoder.encode(records.map(logRecord.pack)));
}

export function decodeRecords(bytes: Uint8Array): LogRecord[] {
  return bytes.length === 0 ? [] : decoder.decode(bytes).map(logRecord.unpack);
}

export type SnapshotSlices = Pick<SnapshotReader, 'next'>;

/** Encodes a snapshot in slices, each small enough to be made without a pause that callers would notice. */
export function* slicesOf(snapshot: SnapshotSlices): Generator<Uint8Array> {
  for (let count = 8, records; (records = snapshot.next(count));) {
    const bytes = encodeRecords(records);
    yield bytes;
    count = Math.max(1, Math.min(2 * count, MAX_PER_SLICE, Math.floor((count * SLICE_BYTES) / bytes.length)));
  }
}
