/** The parts of an engine's state, as facts. */
import type { Entry } from '../../model/values.js';
import { toErrorData } from '../../protocol/message.js';
import type { Row } from '../store/row.js';
import type { OutcomeRecord } from '../transactions/outcomes.js';
import type { Txn } from '../transactions/txn.js';
import { type Address, type Fact, FactKind, type PreparedChange } from './facts.js';

export function addressOf({ table: { shape } }: Row, entry: Entry): Address {
  return [shape.name, shape.idOf(entry), shape.routed ? shape.routingOf(entry) : null];
}

export function entryFact(row: Row): Fact {
  return [FactKind.entry, row.table.shape.name, row.seq, row.value!, row.lease?.dueAt ?? null];
}

export function attemptsFact(row: Row): Fact {
  const { attempts, dueAt, abandoned = false } = row.retry!;
  return [FactKind.attempts, addressOf(row, row.value!), attempts, row.backingOff ? dueAt : null, abandoned];
}

export function preparedFact({ xid, key, shareKey, chosenId, age, home, rows, attempts }: Txn): Fact {
  const backoffs = new Map(attempts?.map(({ row, backoffMs }) => [row, backoffMs]));
  const changes = rows.flatMap((row): PreparedChange[] => {
    const { value = null, expiresAt, replaces } = row.lock!.change!;
    const entry = value ?? row.value;
    if (!entry) return []; // Written and taken again.
    const expiry = expiresAt === Infinity ? null : expiresAt;
    return [[addressOf(row, entry), row.seq, value, expiry, replaces, backoffs.get(row) ?? null]];
  });
  return [FactKind.prepared, xid, key, shareKey, chosenId, age, home!, changes];
}

export function outcomeFact(record: OutcomeRecord): Fact {
  const { xid, claimedId, key, shareKey, reason, partitions, holds, keptFor, keptUntil } = record;
  const abortReason = reason ? toErrorData(reason) : null;
  return [
    FactKind.outcome,
    xid,
    claimedId,
    key,
    shareKey,
    abortReason,
    partitions,
    holds,
    keptFor,
    keptUntil,
  ];
}
