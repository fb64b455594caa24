/** Copies a whole space as it was at one moment. It reads from a snapshot, so it holds up nobody. */
import type { Space } from '../../client/api/space.js';
import { Call } from '../../client/calls/call.js';
import { Dump } from '../../space/protocol/data-messages.js';
import { storedTypes, typeFor } from '../types/stored-types.js';
import { type BackupOptions, type Source, copy } from './copy.js';
import { BackupWriter } from './format.js';
import { copyUnderLocks } from './under-locks.js';

/**
 * A tool renews its snapshot only on progress, so that one whose output has stalled doesn't make the nodes keep old
 * values for ever.
 */
export const STALL_LEASE_MS = 600_000;

export interface BackupSummary {
  types: number;
  entries: number;
}

export async function backUp(
  space: Space,
  write: (text: string) => Promise<void>,
  options: BackupOptions,
): Promise<BackupSummary> {
  const writer = new BackupWriter(write);
  const copyAll = (await space.snapshots.areSupported()) ? copySnapshot : copyUnderLocks;
  const types = await copyAll(space, writer, options);
  await writer.end();
  return { types, entries: writer.entries };
}

/** Gives the number of types. */
function copySnapshot(space: Space, writer: BackupWriter, options: BackupOptions): Promise<number> {
  const { timeout, signal } = options;
  return space.snapshots.run({ leaseMs: STALL_LEASE_MS, timeoutMs: timeout, signal }, async (scope) => {
    // A type is defined before it gets an entry, so a list that is made now has every type that the snapshot has.
    const types = await storedTypes(space);
    const source: Source = {
      counts: new Map(types.map(({ definition, entries }) => [typeFor(definition), entries])),
      dump(type, partition, body) {
        scope.renew();
        return new Call(scope, type, { signal }).ask(partition, Dump, body).promise;
      },
    };
    await copy(space, source, writer, options);
    return types.length;
  });
}
