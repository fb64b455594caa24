/** The log records that describe a row. */
import type { Entry } from '../../model/values.js';
import { type Address, type LogRecord, RecordKind } from '../records/log-records.js';
import type { Row } from '../state/row.js';

export function addressOf({ table: { shape } }: Row, entry: Entry): Address {
  return { type: shape.name, id: shape.idOf(entry), routing: shape.routed ? shape.routingOf(entry) : null };
}

export function entryRecord({ table, seq, value, expiresAt }: Row): LogRecord {
  return {
    kind: RecordKind.entry,
    type: table.shape.name,
    seq,
    value: value!,
    expiresAt: expiresAt === Infinity ? null : expiresAt,
  };
}

/** The entry that was there is needed only if the type has a routing field. Otherwise the key is the id. */
export function goneRecord(row: Row, previous: Entry | undefined): LogRecord {
  if (!previous) return { kind: RecordKind.gone, type: row.table.shape.name, id: row.key, routing: null };
  const { type, id, routing } = addressOf(row, previous);
  return { kind: RecordKind.gone, type, id, routing };
}

export function attemptsRecord(row: Row): LogRecord {
  const { attempts, dueAt, abandoned = false } = row.retry!;
  return {
    kind: RecordKind.attempts,
    address: addressOf(row, row.value!),
    attempts,
    notBefore: row.backingOff ? dueAt : null,
    abandoned,
  };
}
