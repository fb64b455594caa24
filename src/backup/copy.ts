/** Writes all of a space's entries to a backup, a page at a time, from a source that doesn't change meanwhile. */
import type { Space } from '../../client/api/space.js';
import type { EntryType } from '../../client/types/entry-type.js';
import type { Entry } from '../../space/model/values.js';
import type { Cursor, Dump } from '../../space/protocol/data-messages.js';
import type { BodyOf } from '../../space/protocol/data-request.js';
import type { ResultOf } from '../../space/protocol/message.js';
import type { BackupWriter } from './format.js';

const PAGE_ENTRIES = 2000;

export interface BackupOptions {
  /** How long to go on trying for a snapshot, or on a node that has none, to wait for the locks on each type. */
  readonly timeout: number;
  readonly signal?: AbortSignal;
  readonly progress?: (entries: number, total: number) => void;
}

export interface Source {
  /** Each type with its number of entries, which serves only to show progress. */
  readonly counts: ReadonlyMap<EntryType<Entry>, number>;
  dump(type: EntryType<Entry>, partition: number, body: BodyOf<typeof Dump>): Promise<ResultOf<typeof Dump>>;
}

export async function copy(
  { cluster }: Space,
  source: Source,
  writer: BackupWriter,
  { signal, progress }: BackupOptions,
): Promise<void> {
  const total = [...source.counts.values()].reduce((sum, count) => sum + count, 0);
  await writer.begin();
  for (const type of source.counts.keys()) {
    await writer.type(type.shape.definition);
    for (const partition of cluster.all) {
      let cursor: Cursor | null = null;
      do {
        signal?.throwIfAborted();
        const { saved, next } = await source.dump(type, partition, { limit: PAGE_ENTRIES, cursor });
        await writer.add(saved);
        progress?.(writer.entries, Math.max(total, writer.entries));
        cursor = next;
      } while (cursor);
    }
  }
}
