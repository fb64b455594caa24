import { invariant } from '../../model/errors.js';
import { fromErrorData } from '../../protocol/message.js';
import type { LockManager } from '../isolation/lock-manager.js';
import { type Address, type LogRecord, RecordKind, type RecordOf } from '../records/log-records.js';
import type { Row } from '../state/row.js';
import type { Table } from '../state/table.js';
import { Txn } from '../state/txn.js';
import type { Tables } from '../tables/tables.js';
import type { Outcomes } from '../transactions/outcomes.js';
import type { Transactions } from '../transactions/transactions.js';

/** Brings an engine that serves nobody up to date, with log records from its disk or from its primary. */
export class Replay {
  constructor(
    readonly tables: Tables,
    readonly locks: LockManager,
    readonly transactions: Transactions,
    readonly outcomes: Outcomes,
  ) {}

  /** The record must be freshly decoded, since its entries become the engine's own. */
  apply(record: LogRecord): void {
    const { tables } = this;
    switch (record.kind) {
      case RecordKind.type:
        return void tables.define(record.definition);
      case RecordKind.entry:
        return tables.restore(
          this.#table(record.type),
          record.seq,
          record.value,
          record.expiresAt ?? Infinity,
        );
      case RecordKind.entries: {
        const table = this.#table(record.type);
        return record.values.forEach((value, at) => tables.restore(table, record.seqs[at]!, value, Infinity));
      }
      case RecordKind.gone:
        return tables.restoreAbsence(this.#row(record));
      case RecordKind.attempts:
        return tables.attempts.restore(this.#row(record.address), record);
      case RecordKind.prepared:
        return this.#prepared(record);
      case RecordKind.finished:
        return this.transactions.restoreEnd(record.xid);
      case RecordKind.outcome:
        return this.#outcome(record);
      case RecordKind.forgotten:
        return this.outcomes.forget(record.xid);
    }
  }

  #table(name: string): Table {
    const table = this.tables.byName.get(name);
    invariant(table, 'a type is recorded before its entries');
    return table;
  }

  #row({ type, id, routing }: Address): Row {
    const { rows, shape } = this.#table(type);
    return rows.getOrAdd(shape.key(id, routing ?? id));
  }

  #prepared({ xid, key, shareKey, chosenId, age, home, changes }: RecordOf<'prepared'>): void {
    const txn = new Txn(xid, key, age, 0);
    txn.shareKey = shareKey;
    txn.chosenId = chosenId;
    for (const { address, seq, value, expiresAt, replaces, backoffMs } of changes) {
      const row = this.#row(address);
      this.locks.grant(txn, row, 'exclusive');
      row.table.set(
        row,
        row.value,
        { value: value ?? undefined, expiresAt: expiresAt ?? Infinity, replaces },
        seq,
      );
      if (backoffMs !== null) (txn.attempts ??= []).push({ row, backoffMs });
    }
    this.transactions.restorePrepared(txn, home);
  }

  #outcome(record: RecordOf<'outcome'>): void {
    const { xid, claimedId, key, shareKey, abortReason, partitions, holds, keptFor, keptUntil } = record;
    const reason = abortReason ? fromErrorData(abortReason) : undefined;
    this.outcomes.restore({ xid, claimedId, key, shareKey, reason, partitions, holds, keptFor }, keptUntil);
  }
}
