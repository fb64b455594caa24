/** Fills a space from a backup, whatever its number of partitions. */
import type { Space } from '../../client/api/space.js';
import { splitByPartition } from '../../client/operations/routing.js';
import type { EntryType } from '../../client/types/entry-type.js';
import { SpaceError, show } from '../../space/model/errors.js';
import { type TypeDefinition, mergeDefinitions } from '../../space/model/type-definition.js';
import type { Entry } from '../../space/model/values.js';
import { weightOf } from '../../space/model/weight.js';
import { Load, type SavedEntry } from '../../space/protocol/data-messages.js';
import { storedTypes, typeFor } from '../types/stored-types.js';
import { readBackup } from './format.js';

const BATCH_ENTRIES = 2000;
const BATCH_WEIGHT = 512 * 1024;
const LOCK_TIMEOUT_MS = 30_000;

export interface Contents {
  readonly definitions: readonly TypeDefinition[];
  readonly entries: number;
}

export interface Restored {
  entries: number;
  /** How many entries were left out because their leases have run out since the backup. */
  expired: number;
}

/** Reads a whole backup to check that it is intact, and returns what it holds. */
export async function verifyBackup(
  chunks: AsyncIterable<Buffer>,
  name: string,
  progress?: (entries: number) => void,
): Promise<Contents> {
  const definitions: TypeDefinition[] = [];
  let entries = 0;
  for await (const item of readBackup(chunks, name)) {
    if (!('entry' in item)) definitions.push(item);
    else if (++entries % BATCH_ENTRIES === 0) progress?.(entries);
  }
  return { definitions, entries };
}

/**
 * Throws if the space already has entries of the backup's types, or conflicting definitions of them. It
 * changes nothing.
 */
export async function checkRoom(space: Space, { definitions }: Contents): Promise<void> {
  const stored = new Map((await storedTypes(space)).map((type) => [type.definition.name, type]));
  for (const definition of definitions) {
    const present = stored.get(definition.name);
    if (!present) continue;
    if (present.entries > 0) {
      throw new SpaceError(
        'ENTRY_EXISTS',
        `The space already has entries of ${show(definition.name)} (${present.entries}); restore to one that has none.`,
      );
    }
    mergeDefinitions(present.definition, definition);
    mergeDefinitions(definition, present.definition);
  }
}

/**
 * Writes a backup into the space. `restored` counts what the partitions have confirmed, even if this fails.
 */
export async function restore(
  space: Space,
  chunks: AsyncIterable<Buffer>,
  name: string,
  restored: Restored,
  progress?: () => void,
): Promise<void> {
  const definitions: TypeDefinition[] = [];
  let type: EntryType<Entry> | undefined;
  let [batch, weight] = [[] as SavedEntry[], 0];
  const flush = async (): Promise<void> => {
    if (batch.length > 0) await load(space, type!, batch, restored);
    [batch, weight] = [[], 0];
    progress?.();
  };
  for await (const item of readBackup(chunks, name)) {
    if (!('entry' in item)) {
      await flush();
      definitions.push(item);
      type = typeFor(withoutOptionalFields(item));
    } else if (item.expiresAt <= Date.now()) {
      restored.expired++;
    } else {
      const own = weightOf(item.entry);
      if (batch.length >= BATCH_ENTRIES || weight + own > BATCH_WEIGHT) await flush();
      batch.push(item);
      weight += own;
    }
  }
  await flush();
  // A count goes to every partition, and so defines the type in full on each.
  for (const definition of definitions) await space.count(typeFor(definition), {});
}

/**
 * Entries are loaded without the rules for optional fields. In the first release such a field could be
 * declared after entries that break its rule had been written, and those must still be restored.
 */
function withoutOptionalFields(definition: TypeDefinition): TypeDefinition {
  const required = Object.entries(definition.fields).filter(([, kind]) => !kind.endsWith('?'));
  return { ...definition, fields: Object.fromEntries(required) };
}

async function load(
  { cluster }: Space,
  type: EntryType<Entry>,
  batch: SavedEntry[],
  restored: Restored,
): Promise<void> {
  const shares = splitByPartition(batch, ({ entry }) => cluster.partitionOf(type.shape.routingOf(entry)));
  const answers = await Promise.allSettled(
    shares.map(async ({ partition, items }) => {
      cluster.session(partition).define(type);
      await cluster.ask(
        partition,
        Load,
        { typeId: type.typeId, tx: null, timeoutMs: LOCK_TIMEOUT_MS, body: { saved: items } },
        LOCK_TIMEOUT_MS,
      );
      restored.entries += items.length;
    }),
  );
  for (const answer of answers) if (answer.status === 'rejected') throw answer.reason;
}
