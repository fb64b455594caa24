/** Opens the partitions that share a directory. All of them are read before any file is changed. */
import { mkdir } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { SpaceError, messageOf } from '../model/errors.js';
import type { Partition } from '../partition/partition.js';
import { lockDirectory } from './directory-lock.js';
import { DurablePartition } from './durable-partition.js';
import { parseFileName } from './file-format.js';
import { type Layout, checkManifest, upgradeManifest, writeManifest } from './manifest.js';
import { NodeDisk } from './node-disk.js';
import { recoverInto } from './recovery.js';
import { type StorageContext, Storage } from './storage.js';

export interface Closable {
  close(): Promise<void>;
}

/** Makes the files of empty partitions if the directory is new, and otherwise checks that it is theirs. */
export async function setUp(context: StorageContext, layout: Layout): Promise<void> {
  const { disk, runtime } = context;
  if (await checkManifest(disk, layout)) return;
  for (const name of await disk.list()) if (parseFileName(name)) await disk.remove(name);
  for (const partition of layout.holds) {
    await Storage.initialise(context, {
      partition,
      partitions: layout.partitions,
      history: runtime.randomId(12),
      copy: runtime.randomId(12),
    });
  }
  await writeManifest(disk, layout);
}

/**
 * Claims a directory for the present format, once all its partitions have been recovered. A failure, as on a full
 * disk, does no harm, since each log and snapshot also says its own format.
 */
export function upgrade({ disk, logger }: StorageContext): Promise<void> {
  return upgradeManifest(disk).catch((error: unknown) =>
    logger.warn({ error: messageOf(error) }, 'could not upgrade the manifest; the next start tries again'),
  );
}

/** Recovers the partitions from a disk, and starts them. */
export async function openDurable(
  context: StorageContext,
  partitions: readonly Partition[],
): Promise<DurablePartition[]> {
  const holds = partitions.map(({ options }) => options.index);
  await setUp(context, { partitions: partitions[0]!.options.peers.length, holds, cluster: null });
  const recovered = [];
  for (const partition of partitions) recovered.push(await recoverInto(partition, context.disk));
  await upgrade(context);
  const started: DurablePartition[] = [];
  try {
    for (const [at, partition] of partitions.entries()) {
      started.push(new DurablePartition(partition, context));
      await started[at]!.start(recovered[at]!);
    }
  } catch (error) {
    await Promise.allSettled(started.map((durable) => durable.close()));
    throw error;
  }
  return started;
}

/** Runs `open` on a real directory, which stays locked until the result is closed. */
export async function inDirectory(
  path: string,
  settings: Omit<StorageContext, 'disk' | 'soon'>,
  open: (context: StorageContext) => Promise<readonly Closable[]>,
): Promise<Closable> {
  const directory = resolve(path);
  try {
    await makeDirectory(directory);
    const lock = await lockDirectory(directory, settings.logger);
    let opened: readonly Closable[] = [];
    try {
      opened = await open({ ...settings, disk: new NodeDisk(directory, lock), soon: setImmediate });
      await lock.claim();
    } catch (error) {
      await Promise.allSettled(opened.map((part) => part.close()));
      await lock.release();
      throw error;
    }
    return {
      async close() {
        const closings = opened.map((part) => part.close());
        await Promise.allSettled(closings);
        await lock.release();
        await Promise.all(closings);
      },
    };
  } catch (cause) {
    if (cause instanceof SpaceError) throw cause;
    throw new SpaceError('STORAGE_ERROR', `Can't use ${directory} for data: ${messageOf(cause)}.`, { cause });
  }
}

/**
 * Creates the directory and any missing parents. A new directory survives a crash only once its parent is
 * synced.
 */
async function makeDirectory(directory: string): Promise<void> {
  const first = await mkdir(directory, { recursive: true, mode: 0o700 });
  for (let made = directory; first !== undefined && made.length >= first.length; made = dirname(made)) {
    await new NodeDisk(dirname(made)).syncDirectory();
  }
}
