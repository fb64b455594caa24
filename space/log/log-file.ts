/** Making and opening one file of a commit log. */
import type { Runtime } from '../model/runtime.js';
import type { Position } from '../journal/batch.js';
import { type AppendFile, type Disk, publish } from './disk.js';
import { type Identity, NO_PAYLOAD, byteLength, fileName, fileStart, frame, newSalt } from './file-format.js';

const NO_ROOM = new Set<string | undefined>(['ENOSPC', 'EDQUOT', 'EFBIG']);

export interface Segment {
  readonly serial: number;
  readonly salt: number;
  readonly size: number;
}

interface SegmentContext {
  readonly disk: Disk;
  readonly identity: Identity;
  readonly runtime: Runtime;
}

export async function createSegment(
  { disk, identity, runtime }: SegmentContext,
  serial: number,
  position: Position,
): Promise<Segment> {
  const salt = newSalt(runtime);
  const start = fileStart(salt, { ...identity, kind: 'log', serial }, position);
  await publish(disk, fileName(identity.partition, serial, 'log'), (file) => file.append(start));
  return { serial, salt, size: byteLength(start) };
}

export function openSegment(
  { disk, identity }: SegmentContext,
  { serial, size }: Segment,
): Promise<AppendFile> {
  return disk.open(fileName(identity.partition, serial, 'log'), size);
}

/**
 * Writes the end of a log file again, starting at `from`. After a failed sync the operating system may keep
 * bytes in its cache that it will never write, and a later process can't tell. A lack of room is ignored,
 * because a full disk must still be readable.
 */
export async function rewriteSegment(
  { disk, identity }: SegmentContext,
  segment: Segment,
  from: number,
): Promise<void> {
  if (from >= segment.size) return;
  await disk
    .rewrite(fileName(identity.partition, segment.serial, 'log'), from, segment.size)
    .catch((error: unknown) => {
      if (!NO_ROOM.has((error as NodeJS.ErrnoException).code)) throw error;
    });
}

/** Cuts the file to the segment's size, adds `chunks`, and syncs it. */
export async function truncateAndSync(
  context: SegmentContext,
  segment: Segment,
  chunks: readonly Uint8Array[] = [],
): Promise<Segment> {
  const file = await openSegment(context, segment);
  try {
    file.append(chunks);
    await file.sync();
  } finally {
    await file.close().catch(() => {});
  }
  return { ...segment, size: segment.size + byteLength(chunks) };
}

/**
 * Appends a mark to a synced segment, to show that its last batch is complete. If that fails, the mark is
 * left out, because a full disk must not keep the log from being read.
 */
export function markSegment(context: SegmentContext, segment: Segment, position: Position): Promise<Segment> {
  return truncateAndSync(context, segment, frame(segment.salt, position, position.number, NO_PAYLOAD)).catch(
    () => truncateAndSync(context, segment),
  );
}
