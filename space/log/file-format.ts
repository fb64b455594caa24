/** The bytes of log and snapshot files: a preamble, then checksummed frames. docs/durability.md has the layout. */
import { crc32 } from 'node:zlib';
import { SpaceError } from '../model/errors.js';
import type { Runtime } from '../model/runtime.js';
import type { Position } from '../journal/batch.js';

/** The format that is written. Format 1 differs only in having no `staged` and `decided` records. */
export const FORMAT_VERSION = 2;
const OLDEST_FORMAT = 1;
export const PREAMBLE_BYTES = 16;
export const FRAME_HEADER_BYTES = 32;

const FILE_MAGIC = Buffer.from('TUPLEGRD', 'latin1');
export const FRAME_MAGIC = Buffer.from([0xf7, 0x54, 0x47]);
const PLAIN_FRAME = 0x46;
const SEAL = 0x53;

/** The offsets of the fields in a file's preamble, and in a frame's header. */
const PREAMBLE_AT = { format: 8, salt: 12 } as const;
const HEADER_AT = {
  kind: 3,
  length: 4,
  epoch: 8,
  number: 12,
  synced: 18,
  checksum: 24,
  headerChecksum: 28,
} as const;

export type FileKind = 'log' | 'snapshot';

/** Identifies the partition, and the copy of it, whose data a file holds. */
export interface Identity {
  readonly partition: number;
  readonly partitions: number;
  /** The partition's history, which all its copies share. */
  readonly history: string;
  /** The id of this copy of the partition. A copy that is made anew from another node gets a new id. */
  readonly copy: string;
}

/** The first frame of every file, as JSON. The frame's position is the one at which the file begins. */
export interface FileHeader extends Identity {
  readonly kind: FileKind;
  readonly serial: number;
}

/**
 * A frame with no payload is a mark. In a snapshot it is the last frame, and in a log it shows that the
 * frames before it were complete.
 */
export interface FrameHeader extends Position {
  /** Whether the frame is a seal, which ends a log file and says that there is a next one. */
  readonly seals: boolean;
  readonly length: number;
  /** The last batch that had been synced when this frame was written. */
  readonly synced: number;
  readonly checksum: number;
}

export function fileName(partition: number, serial: number, kind: FileKind): string {
  return `p${partition}-${String(serial).padStart(8, '0')}.${kind}`;
}

export function parseFileName(
  name: string,
): { partition: number; serial: number; kind: FileKind } | undefined {
  const parts = /^p(?<partition>\d+)-(?<serial>\d{8,})\.(?<kind>log|snapshot)$/.exec(name)?.groups;
  if (!parts) return undefined;
  const { partition, serial, kind } = parts;
  return { partition: Number(partition), serial: Number(serial), kind: kind as FileKind };
}

/**
 * Builds a frame. Each file has its own `salt`, so that no stored value, and no leftover of another file, can
 * pass for one of its frames.
 */
export function frame(salt: number, position: Position, synced: number, payload: Uint8Array): Uint8Array[] {
  return frameOfKind(PLAIN_FRAME, salt, position, synced, payload);
}

export function seal(salt: number, position: Position): Uint8Array[] {
  return frameOfKind(SEAL, salt, position, position.number, NO_PAYLOAD);
}

function frameOfKind(
  kind: number,
  salt: number,
  { epoch, number }: Position,
  synced: number,
  payload: Uint8Array,
): Uint8Array[] {
  const header = Buffer.allocUnsafe(FRAME_HEADER_BYTES);
  FRAME_MAGIC.copy(header);
  header[HEADER_AT.kind] = kind;
  header.writeUInt32LE(payload.length, HEADER_AT.length);
  header.writeUInt32LE(epoch, HEADER_AT.epoch);
  header.writeUIntLE(number, HEADER_AT.number, 6);
  header.writeUIntLE(synced, HEADER_AT.synced, 6);
  header.writeUInt32LE(checksumOf(payload), HEADER_AT.checksum);
  header.writeUInt32LE(crc32(header.subarray(0, HEADER_AT.headerChecksum), salt), HEADER_AT.headerChecksum);
  return payload.length > 0 ? [header, payload] : [header];
}

export const NO_PAYLOAD = new Uint8Array();

export function checksumOf(payload: Uint8Array): number {
  return payload.length > 0 ? crc32(payload) : 0;
}

export function readFrameHeader(salt: number, bytes: Buffer): FrameHeader | undefined {
  if (bytes.length < FRAME_HEADER_BYTES || bytes.readUIntLE(0, 3) !== FRAME_MAGIC.readUIntLE(0, 3))
    return undefined;
  if (
    bytes.readUInt32LE(HEADER_AT.headerChecksum) !== crc32(bytes.subarray(0, HEADER_AT.headerChecksum), salt)
  )
    return undefined;
  return {
    seals: bytes[HEADER_AT.kind] === SEAL,
    length: bytes.readUInt32LE(HEADER_AT.length),
    epoch: bytes.readUInt32LE(HEADER_AT.epoch),
    number: bytes.readUIntLE(HEADER_AT.number, 6),
    synced: bytes.readUIntLE(HEADER_AT.synced, 6),
    checksum: bytes.readUInt32LE(HEADER_AT.checksum),
  };
}

export function fileStart(salt: number, header: FileHeader, position: Position): Uint8Array[] {
  const preamble = Buffer.alloc(PREAMBLE_BYTES);
  FILE_MAGIC.copy(preamble);
  preamble.writeUInt32LE(FORMAT_VERSION, PREAMBLE_AT.format);
  preamble.writeUInt32LE(salt, PREAMBLE_AT.salt);
  return [preamble, ...frame(salt, position, 0, Buffer.from(JSON.stringify(header)))];
}

/** Checks a file's preamble, and returns what it says. */
export function readPreamble(path: string, bytes: Buffer): { format: number; salt: number } {
  if (bytes.length < PREAMBLE_BYTES || !FILE_MAGIC.equals(bytes.subarray(0, 8)))
    throw damaged(path, 0, "it doesn't begin as a Tuplegrid file does");
  const format = bytes.readUInt32LE(PREAMBLE_AT.format);
  checkFormat(path, format, PREAMBLE_AT.format);
  return { format, salt: bytes.readUInt32LE(PREAMBLE_AT.salt) };
}

export function checkFormat(path: string, format: unknown, offset: number): void {
  if (typeof format !== 'number' || !Number.isInteger(format) || format < OLDEST_FORMAT)
    throw damaged(path, offset, 'it has no valid format version');
  if (format <= FORMAT_VERSION) return;
  throw cannotStart(
    `${path} has the newer format ${format}, and this release reads up to format ${FORMAT_VERSION}. Upgrade Tuplegrid`,
  );
}

export function cannotStart(reason: string): SpaceError {
  return new SpaceError('STORAGE_ERROR', `${reason}. No file was changed.`);
}

export function damaged(path: string, offset: number, reason: string): SpaceError {
  return cannotStart(
    `${path} is damaged at offset ${offset}: ${reason}. Restore the directory from a backup or another copy`,
  );
}

export function newSalt(runtime: Runtime): number {
  return Math.floor(runtime.random() * 2 ** 32);
}

export const byteLength = (chunks: readonly Uint8Array[]): number =>
  chunks.reduce((sum, { length }) => sum + length, 0);
