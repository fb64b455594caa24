/** The log records from which a transaction gets its locks and its changes back after a restart. */
import { type LogRecord, type PreparedChange, RecordKind } from '../records/log-records.js';
import type { Row } from '../state/row.js';
import type { Txn } from '../state/txn.js';
import { addressOf } from '../tables/row-records.js';

/** A staged transaction's changes are in records of their own. */
export function preparedRecord(txn: Txn): LogRecord {
  const { xid, key, shareKey, chosenId, age, home } = txn;
  const changes: PreparedChange[] = [];
  for (const held = txn.rows.cursor(); !txn.staged && held.next();) {
    const row = held.table.heldBy(txn, held.id);
    if (row) addChange(changes, txn, row);
  }
  return { kind: RecordKind.prepared, xid, key, shareKey, chosenId, age, home: home!, changes };
}

export function addChange(changes: PreparedChange[], { attempts }: Txn, row: Row): void {
  const { change } = row;
  const entry = change && (change.value ?? row.value);
  // An entry that was written and taken again leaves nothing to commit.
  if (!entry) return;
  const { value = null, expiresAt, replaces } = change;
  const attempt = row.retry && attempts?.find(({ table, id }) => table === row.table && id === row.id);
  changes.push({
    address: addressOf(row, entry),
    seq: row.seq,
    value,
    expiresAt: expiresAt === Infinity ? null : expiresAt,
    replaces,
    backoffMs: attempt?.backoffMs ?? null,
  });
}
