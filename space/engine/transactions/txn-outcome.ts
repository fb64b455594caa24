import type { SpaceError } from '../../model/errors.js';
import type { KeptFor } from '../records/log-records.js';
import { Urgency } from '../records/recorder.js';
import type { Txn } from '../state/txn.js';
import type { TxnOutcome } from './outcomes.js';

export function outcomeOf(
  txn: Txn,
  reason: SpaceError | undefined,
  partitions: readonly number[],
  holds: readonly string[],
  keptFor: KeptFor,
): TxnOutcome {
  const { xid, key, shareKey, claimed, sharing, home } = txn;
  // Only the home of a shared transaction knows whether parts are still at work, and each of them needs the reason.
  const partsMayAsk = sharing ? sharing.watched || sharing.openParts > 0 : home !== undefined;
  const forAnyone = claimed || partsMayAsk;
  const claimedId = claimed ? txn.id : null;
  return {
    xid,
    claimedId,
    key,
    shareKey,
    reason,
    partitions,
    holds,
    keptFor: forAnyone ? 'anyone' : keptFor,
  };
}

/** How safe a commit's record must be. A transaction that only read, and concerns nobody else, needs none. */
export function urgencyOfCommit(
  txn: Txn,
  partitions: readonly number[],
  holds: readonly string[],
): Urgency | undefined {
  if (partitions.length > 0 || holds.length > 0 || txn.sharing) return Urgency.strict;
  return txn.claimed || txn.hasChanges ? Urgency.normal : undefined;
}
