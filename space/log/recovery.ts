/**
 * Reads a partition back from its newest snapshot and the logs that follow it. It changes no file, so that
 * a refusal leaves the evidence as it was; `CommitLog.open` does the tidying afterwards.
 */
import { messageOf } from '../model/errors.js';
import type { Partition } from '../partition/partition.js';
import type { Position } from '../journal/batch.js';
import type { Disk } from './disk.js';
import { decodeRecords } from '../journal/record-codec.js';
import {
  type FileKind,
  type Identity,
  PREAMBLE_BYTES,
  cannotStart,
  damaged,
  fileName,
  parseFileName,
} from './file-format.js';
import { type Frame, FrameReader } from './frame-reader.js';

export interface Recovered {
  readonly identity: Identity;
  readonly position: Position;
  /** The files that make up the state. */
  readonly files: readonly string[];
  /** The last log file, and where its good frames end. */
  readonly tail: {
    readonly serial: number;
    readonly format: number;
    readonly salt: number;
    readonly size: number;
    readonly tornBytes: number;
    /** Whether a later frame shows that its last batch was synced. */
    readonly marked: boolean;
    /** How many of its bytes are known, from later frames, to have been synced. */
    readonly knownSyncedSize: number;
  };
  readonly snapshotBytes: number;
  /** How many entries and outcomes the partition held after the snapshot alone had been read. */
  readonly snapshotSize: number;
  readonly logBytes: number;
}

/** The serial numbers of a partition's files of one kind, in order. */
export function serialsIn(names: readonly string[], partition: number, kind: FileKind): number[] {
  const files = names.flatMap((name) => parseFileName(name) ?? []);
  return files
    .flatMap((file) => (file.partition === partition && file.kind === kind ? file.serial : []))
    .sort((a, b) => a - b);
}

/** Resets `target` and fills it from the disk. The partition is left passive, for the caller to activate. */
export async function recoverInto(target: Partition, disk: Disk): Promise<Recovered> {
  const [partition, partitions] = [target.options.index, target.options.peers.length];
  const names = await disk.list();
  const first = serialsIn(names, partition, 'snapshot').at(-1);
  if (first === undefined) throw missing(disk, `p${partition}-*.snapshot`);
  const open = async (serial: number, kind: FileKind): Promise<FrameReader> => {
    const reader = await FrameReader.open(disk, fileName(partition, serial, kind));
    const { header } = reader;
    if (
      header.partition === partition &&
      header.partitions === partitions &&
      header.serial === serial &&
      header.kind === kind
    )
      return reader;
    throw cannotStart(
      `${reader.path} is really ${fileName(header.partition, header.serial, header.kind)} of ${header.partitions} partitions`,
    );
  };

  const snapshot = await open(first, 'snapshot');
  const { history, copy } = snapshot.header;
  const identity = { partition, partitions, history, copy };
  const logs: FrameReader[] = [];
  for (const serial of serialsIn(names, partition, 'log').filter((serial) => serial >= first)) {
    const log = await open(serial, 'log');
    // A later log of another copy is from a catch-up that never got as far as its snapshot.
    if (log.header.copy === copy) logs.push(log);
  }
  if (logs[0]?.header.serial !== first) {
    const name = fileName(partition, first, 'log');
    throw names.includes(name) ? foreign(disk, name) : missing(disk, name);
  }

  // A new log file is made before the previous one is sealed. While the new file is empty, that seal may be
  // torn or unsynced, so the new file is ignored and the previous one is continued.
  const unused = logs.length > 1 && logs.at(-1)!.remaining === 0 ? logs.pop() : undefined;

  target.reset(history);
  const needed = Math.max(await readSnapshot(snapshot, target), unused?.start.number ?? 0);
  const snapshotSize = target.size;
  let position = snapshot.start;
  let logBytes = 0;
  const files = [fileName(partition, first, 'snapshot')];
  // Each reader is taken off the list, so that its buffer can be collected once it is done.
  for (let log = logs.shift()!; ; log = logs.shift()!) {
    const { serial } = log.header;
    const isLast = logs.length === 0;
    const end = await readLog(log, position, isLast, target);
    if (end.sealed && (logs[0] ?? unused)?.header.serial !== serial + 1) {
      const next = fileName(partition, serial + 1, 'log');
      throw names.includes(next) ? foreign(disk, next) : missing(disk, next);
    }
    position = end.position;
    logBytes += end.size;
    files.push(fileName(partition, serial, 'log'));
    if (logs.length > 0) continue;
    if (position.number < needed)
      throw damaged(
        log.path,
        end.size,
        `it ends at batch ${position.number}, and other files show that it reached ${needed}`,
      );
    const tail = {
      serial,
      format: log.format,
      salt: log.salt,
      size: end.size,
      tornBytes: log.remaining,
      marked: end.marked,
      knownSyncedSize: end.knownSyncedSize,
    };
    logRecovery(target, disk, position);
    return { identity, position, files, tail, snapshotBytes: snapshot.offset, snapshotSize, logBytes };
  }
}

function logRecovery({ engine, options, size }: Partition, disk: Disk, position: Position): void {
  const recovered = {
    partition: options.index,
    directory: disk.pathOf(''),
    batch: position.number,
    types: engine.tables.byName.size,
    entries: size - engine.outcomes.size,
    prepared: engine.transactions.subordinates.size,
    outcomes: engine.outcomes.size,
  };
  options.logger.info(recovered, 'recovered its data');
}

/** Replays a snapshot, and returns the last batch whose effects it may hold. The logs must reach that far. */
async function readSnapshot(reader: FrameReader, target: Partition): Promise<number> {
  for (let frame = await reader.next(); frame; frame = await reader.next()) {
    if (frame.length > 0) apply(reader, frame, target);
    else if (reader.remaining === 0) return frame.number;
    else break;
  }
  throw damaged(
    reader.path,
    reader.offset,
    reader.remaining === 0 ? 'it is cut short' : 'a frame fails its checksum',
  );
}

interface LogEnd {
  readonly position: Position;
  /** Where the log's good frames end, not counting a seal. */
  readonly size: number;
  readonly marked: boolean;
  readonly knownSyncedSize: number;
  readonly sealed: boolean;
}

async function readLog(
  reader: FrameReader,
  from: Position,
  isLast: boolean,
  target: Partition,
): Promise<LogEnd> {
  let position = from;
  let marked = true;
  let knownSyncedSize = reader.offset;
  /** The offset at which each batch ends, for the batches that no frame has yet shown to be synced. */
  const ends = new Map<number, number>();
  if (reader.start.number !== from.number) {
    throw damaged(
      reader.path,
      PREAMBLE_BYTES,
      `it follows batch ${reader.start.number}, but the files before it end at ${from.number}`,
    );
  }
  for (let frame = await reader.next(); frame; frame = await reader.next()) {
    const expected = position.number + (frame.length > 0 ? 1 : 0);
    if (frame.number !== expected)
      throw damaged(reader.path, frame.offset, `it has batch ${frame.number} where ${expected} belongs`);
    if (frame.seals && reader.remaining > 0)
      throw damaged(reader.path, reader.offset, 'it goes on after its end');
    if (frame.seals) return { position, size: frame.offset, marked, knownSyncedSize, sealed: true };
    apply(reader, frame, target);
    position = { epoch: frame.epoch, number: frame.number };
    marked = frame.synced >= frame.number;
    if (frame.length > 0) ends.set(frame.number, reader.offset);
    for (const [number, end] of ends) {
      if (number > frame.synced) break;
      knownSyncedSize = end;
      ends.delete(number);
    }
  }
  // A log is sealed and synced before the next is used, so only the last can be torn.
  if (isLast && (reader.remaining === 0 || (await reader.isTorn(position.number + 1))))
    return { position, size: reader.offset, marked, knownSyncedSize, sealed: false };
  throw damaged(
    reader.path,
    reader.offset,
    reader.remaining === 0
      ? 'it is cut short'
      : 'a frame fails its checksum, and later ones show that it was once whole',
  );
}

function apply(reader: FrameReader, { payload, offset }: Frame, target: Partition): void {
  try {
    target.engine.replay(decodeRecords(payload));
  } catch (error) {
    throw damaged(reader.path, offset, `its content makes no sense (${messageOf(error)})`);
  }
}

function foreign(disk: Disk, name: string): Error {
  return cannotStart(
    `${disk.pathOf(name)} is from another directory than the files before it. Restore the directory from a backup or another copy`,
  );
}

function missing(disk: Disk, name: string): Error {
  return cannotStart(`${disk.pathOf(name)} is missing. Restore the directory from a backup or another copy`);
}
