/**
 * The manifest, `tuplegrid.json`, says which partitions a directory holds. It is written last when the
 * directory is set up, so if it exists, any missing file counts as damage.
 */
import { crc32 } from 'node:zlib';
import { isPlainObject } from '../model/values.js';
import { SLOT_TABLE_VERSION } from '../model/routing.js';
import { type Disk, publish } from './disk.js';
import {
  FORMAT_VERSION,
  FRAME_HEADER_BYTES,
  cannotStart,
  checkFormat,
  damaged,
  parseFileName,
} from './file-format.js';
import { FrameReader } from './frame-reader.js';

const NAME = 'tuplegrid.json';

export interface Layout {
  /** How many partitions the space has. */
  readonly partitions: number;
  /** The indexes of the partitions that this directory holds. */
  readonly holds: readonly number[];
  /** The name of the replicated cluster that the directory belongs to, if any. */
  readonly cluster: string | null;
}

interface Manifest extends Layout {
  readonly format: number;
}

/** Returns whether the directory has been set up. Throws if it was set up with another layout. */
export async function checkManifest(disk: Disk, layout: Layout): Promise<boolean> {
  const names = await disk.list();
  const path = disk.pathOf(NAME);
  if (!names.includes(NAME)) {
    for (const name of names) {
      if (parseFileName(name) && (await hasData(disk, name)))
        throw cannotStart(`${path} is missing, but ${name} has data. Restore it`);
    }
    return false;
  }
  const stored = await readManifest(disk);
  if (describe(stored) === describe(layout)) return true;
  throw cannotStart(
    `${disk.pathOf('')} belongs to ${describe(stored)}, not ${describe(layout)}. Start it as what it is; to change the ` +
      'number of partitions, back up and restore',
  );
}

export function writeManifest(disk: Disk, layout: Layout): Promise<void> {
  const text = render({ format: FORMAT_VERSION, slotTable: SLOT_TABLE_VERSION, ...layout });
  return publish(disk, NAME, (file) => file.append([text]));
}

/** Makes the manifest say the present format, so that an older release refuses the whole directory. */
export async function upgradeManifest(disk: Disk): Promise<void> {
  const { format, partitions, holds, cluster } = await readManifest(disk);
  if (format < FORMAT_VERSION) await writeManifest(disk, { partitions, holds, cluster });
}

async function readManifest(disk: Disk): Promise<Manifest> {
  return parse(disk.pathOf(NAME), await disk.read(NAME, 0, await disk.sizeOf(NAME)));
}

function render(fields: object): Buffer {
  const checksum = crc32(JSON.stringify({ ...fields, checksum: undefined }));
  return Buffer.from(`${JSON.stringify({ ...fields, checksum })}\n`);
}

/**
 * Whether a log or snapshot holds any data. A file that was left by a crash during set-up holds none: after
 * its header it has at most a mark or a seal, which may be torn.
 */
async function hasData(disk: Disk, name: string): Promise<boolean> {
  const reader = await FrameReader.open(disk, name);
  return reader.start.number > 0 || reader.remaining > FRAME_HEADER_BYTES;
}

function parse(path: string, bytes: Uint8Array): Manifest {
  let stored: unknown;
  try {
    stored = JSON.parse(Buffer.from(bytes).toString());
  } catch {
    throw damaged(path, 0, 'it is not JSON');
  }
  if (!isPlainObject(stored)) throw damaged(path, 0, 'it is not a JSON object');
  checkFormat(path, stored.format, 0);
  if (!render(stored).equals(bytes)) throw damaged(path, 0, 'it fails its checksum');
  if (stored.slotTable !== SLOT_TABLE_VERSION || !Array.isArray(stored.holds))
    throw damaged(path, 0, 'a field is missing or wrong');
  return stored as unknown as Manifest;
}

function describe({ partitions, holds, cluster }: Layout): string {
  const share =
    holds.length === partitions
      ? `a space of ${partitions} partition${partitions === 1 ? '' : 's'}`
      : `partition ${holds.join()} of ${partitions}`;
  return cluster === null ? share : `${share} in the replicated cluster ${JSON.stringify(cluster)}`;
}
