import { type LogRecord, type PreparedChange, RecordKind } from '../records/log-records.js';
import type { Txn } from '../state/txn.js';
import { addressOf } from '../tables/row-records.js';

/** Gives the log record from which a prepared transaction gets its locks and its changes back after a restart. */
export function preparedRecord({ xid, key, shareKey, chosenId, age, home, rows, attempts }: Txn): LogRecord {
  const backoffs = new Map(attempts?.map(({ row, backoffMs }) => [row, backoffMs]));
  const changes = rows.flatMap((row): PreparedChange | [] => {
    const { value = null, expiresAt, replaces } = row.lock!.change!;
    const entry = value ?? row.value;
    // An entry that was written and taken again leaves nothing to commit.
    if (!entry) return [];
    const backoffMs = backoffs.get(row) ?? null;
    return {
      address: addressOf(row, entry),
      seq: row.seq,
      value,
      expiresAt: expiresAt === Infinity ? null : expiresAt,
      replaces,
      backoffMs,
    };
  });
  return { kind: RecordKind.prepared, xid, key, shareKey, chosenId, age, home: home!, changes };
}
