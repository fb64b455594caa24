/**
 * Backs up a space that has a node of minor version 0, which takes no snapshots. It locks every type in one
 * serializable transaction instead, so writers wait until it is done.
 */
import type { EntryType } from '../../client/types/entry-type.js';
import type { Space } from '../../client/api/space.js';
import { runCall } from '../../client/calls/run.js';
import { OPERATIONS } from '../../client/operations/catalogue.js';
import type { Transaction } from '../../client/transactions/transaction.js';
import { SpaceError, messageOf } from '../../space/model/errors.js';
import type { Entry } from '../../space/model/values.js';
import { Dump } from '../../space/protocol/data-messages.js';
import { storedTypes, typeFor } from '../types/stored-types.js';
import { type BackupOptions, type Source, copy } from './copy.js';
import type { BackupWriter } from './format.js';

/**
 * The lease is renewed only on progress, so that a backup whose output has stalled doesn't block writers for
 * ever.
 */
const LEASE_MS = 60_000;

/** The backup's timeout is for other transactions' locks. Taking its own may last as long as it needs to. */
const LOCKING_COUNT = { ...OPERATIONS.count, timeoutBoundsWork: false };

/** Gives the number of types. Only the commit proves that the locks were held throughout, so this waits for that. */
export function copyUnderLocks(space: Space, writer: BackupWriter, options: BackupOptions): Promise<number> {
  // Locking is tried again after a deadlock or a failover. Copying isn't: what is written can't be taken back.
  let copying = false;
  let failure: unknown = new SpaceError(
    'UNAVAILABLE',
    'The backup lost its locks before it was done; run it again.',
  );
  return space.transaction(
    async (tx) => {
      if (copying) throw failure;
      const counts = await lockAll(space, tx, options);
      copying = true;
      try {
        await copy(space, lockedSource(space, tx, counts, options), writer, options);
        await tx.renew(LEASE_MS).catch(lostLocks);
      } catch (error) {
        throw (failure = error);
      }
      return counts.size;
    },
    { isolation: 'SERIALIZABLE', lease: options.timeout + LEASE_MS },
  );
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
      fresh.map(async (type) =>
        counts.set(type.name, await runCall(tx.scope(), LOCKING_COUNT, type, {}, { timeout, signal })),
      ),
    );
  }
}

function lockedSource(
  { cluster }: Space,
  tx: Transaction,
  counts: Source['counts'],
  { timeout }: BackupOptions,
): Source {
  return {
    counts,
    async dump(type, partition, body) {
      await tx.renew(LEASE_MS).catch(lostLocks);
      cluster.session(partition).define(type);
      return cluster.ask(
        partition,
        Dump,
        { typeId: type.typeId, tx: null, timeoutMs: timeout, body },
        timeout,
      );
    },
  };
}

function lostLocks(cause: unknown): never {
  const message = `The backup lost its locks before it was done; run it again. ${messageOf(cause)}`;
  throw new SpaceError('UNAVAILABLE', message, { cause });
}
