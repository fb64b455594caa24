/** Copies a whole space as it was at one moment, by locking every type in one serializable transaction. */
import type { EntryType } from '../../client/types/entry-type.js';
import type { Space } from '../../client/api/space.js';
import type { Transaction } from '../../client/transactions/transaction.js';
import { SpaceError, messageOf } from '../../space/model/errors.js';
import type { Entry } from '../../space/model/values.js';
import { type Cursor, Dump } from '../../space/protocol/data-messages.js';
import type { ResultOf } from '../../space/protocol/message.js';
import { storedTypes, typeFor } from '../types/stored-types.js';
import { BackupWriter } from './format.js';

const PAGE_ENTRIES = 2000;
/**
 * The lease is renewed only on progress, so that a backup whose output has stalled doesn't block writers for
 * ever.
 */
const LEASE_MS = 60_000;

export interface BackupOptions {
  /** How long to wait for other transactions' locks on each type. */
  readonly timeout: number;
  readonly signal?: AbortSignal;
  readonly progress?: (entries: number, total: number) => void;
}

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
  // Locking is tried again after a deadlock or a failover. Copying isn't: what is written can't be taken back.
  let copying = false;
  let failure: unknown = new SpaceError(
    'UNAVAILABLE',
    'The backup lost its locks before it was done; run it again.',
  );
  const types = await space.transaction(
    async (tx) => {
      if (copying) throw failure;
      const counts = await lockAll(space, tx, options);
      copying = true;
      try {
        await copy(space, tx, counts, writer, options);
      } catch (error) {
        throw (failure = error);
      }
      return counts.size;
    },
    { isolation: 'SERIALIZABLE', lease: options.timeout + LEASE_MS },
  );
  // Only the commit proves that the locks were held throughout, so only now is the file made valid.
  await writer.end();
  return { types, entries: writer.entries };
}

/**
 * Locks every type by counting it, and lists the types again until no new one appears. A transaction defines
 * a type before it commits a change to it, so one that defines a type even later can't have changed the
 * locked types.
 */
async function lockAll(
  space: Space,
  tx: Transaction,
  { timeout, signal }: BackupOptions,
): Promise<Map<EntryType<Entry>, number>> {
  const counts = new Map<string, number>();
  for (;;) {
    const types = (await storedTypes(space)).map(({ definition }) => typeFor(definition));
    const fresh = types.filter(({ name }) => !counts.has(name));
    if (fresh.length === 0) return new Map(types.map((type) => [type, counts.get(type.name)!]));
    await tx.renew(timeout + LEASE_MS);
    await Promise.all(
      fresh.map(async (type) => counts.set(type.name, await tx.count(type, {}, { timeout, signal }))),
    );
  }
}

async function copy(
  { cluster }: Space,
  tx: Transaction,
  counts: ReadonlyMap<EntryType<Entry>, number>,
  writer: BackupWriter,
  { timeout, signal, progress }: BackupOptions,
): Promise<void> {
  const total = [...counts.values()].reduce((sum, count) => sum + count, 0);
  await writer.begin();
  for (const type of counts.keys()) {
    await writer.type(type.shape.definition);
    for (const partition of cluster.all) {
      let cursor: Cursor | null = null;
      do {
        signal?.throwIfAborted();
        await tx.renew(LEASE_MS).catch(lostLocks);
        cluster.session(partition).define(type);
        const { saved, next }: ResultOf<typeof Dump> = await cluster.ask(
          partition,
          Dump,
          { typeId: type.typeId, tx: null, timeoutMs: timeout, body: { limit: PAGE_ENTRIES, cursor } },
          timeout,
        );
        await writer.add(saved);
        progress?.(writer.entries, total);
        cursor = next;
      } while (cursor);
    }
  }
  await tx.renew(LEASE_MS).catch(lostLocks);
}

function lostLocks(cause: unknown): never {
  const message = `The backup lost its locks before it was done; run it again. ${messageOf(cause)}`;
  throw new SpaceError('UNAVAILABLE', message, { cause });
}
