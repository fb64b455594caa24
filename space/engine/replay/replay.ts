import { invariant } from '../../model/errors.js';
import type { Entry } from '../../model/values.js';
import { fromErrorData } from '../../protocol/message.js';
import { type LockManager, pendingChange } from '../isolation/lock-manager.js';
import {
  type Address,
  type LogRecord,
  type PreparedChange,
  RecordKind,
  type RecordOf,
} from '../records/log-records.js';
import type { Row } from '../state/row.js';
import type { Table } from '../state/table.js';
import type { Txn } from '../state/txn.js';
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

  apply(record: LogRecord): void {
    const { tables, transactions } = this;
    switch (record.kind) {
      case RecordKind.type:
        return void tables.define(record.definition);
      case RecordKind.entry:
        return this.#entry(this.#table(record.type), record.value, record.expiresAt ?? Infinity, record.seq);
      case RecordKind.entries: {
        const table = this.#table(record.type);
        return record.values.forEach((value, at) => this.#entry(table, value, Infinity, record.seqs[at]!));
      }
      case RecordKind.gone:
        return tables.restore(this.#unstaged(this.#row(record)), undefined, Infinity);
      case RecordKind.attempts:
        return tables.attempts.restore(this.#row(record.address), record);
      case RecordKind.prepared:
        return this.#prepared(record);
      case RecordKind.staged:
        return this.#changes(transactions.restoreStaged(record.xid), record.changes);
      case RecordKind.decided:
        return transactions.restoreDecision(record.xid);
      case RecordKind.finished:
        return transactions.restoreEnd(record.xid);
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
    const table = this.#table(type);
    return table.findOrAdd(table.shape.key(id, routing ?? id));
  }

  #entry(table: Table, value: Entry, expiresAt: number, seq: number): void {
    this.tables.restore(this.#unstaged(table.findOrAdd(table.shape.keyOf(value))), value, expiresAt, seq);
    // A batch may be very large, and nothing here needs a row's object any longer.
    table.shared.objects.sweep();
  }

  /**
   * When a row's value is logged, no staged change is waiting on it: this is that change, or it is yet to be made. A
   * snapshot gives the staged change after the value. That of a small prepared transaction comes before, and so stays.
   */
  #unstaged(row: Row): Row {
    const owner = row.lock?.owner;
    if (owner?.staged) this.locks.revoke(owner, row);
    return row;
  }

  #prepared({ xid, key, shareKey, chosenId, age, home, changes }: RecordOf<'prepared'>): void {
    // Only a staged transaction is prepared without changes.
    const txn =
      changes.length === 0 ? this.transactions.restoreStaged(xid) : this.transactions.restoreOpen(xid);
    Object.assign(txn, { key, shareKey, chosenId, age });
    this.#changes(txn, changes);
    this.transactions.restorePrepared(txn, home);
  }

  #changes(txn: Txn, changes: readonly PreparedChange[]): void {
    for (const { address, seq, value, expiresAt, replaces, backoffMs } of changes) {
      const row = this.#row(address);
      // Another holder is one that has ended and is still giving its locks back, or one from later in a snapshot.
      for (const holder of [...(row.lock?.holders() ?? [])])
        if (holder !== txn) this.locks.revoke(holder, row);
      const change = { value: value ?? undefined, expiresAt: expiresAt ?? Infinity, replaces, renews: false };
      this.locks.grant(txn, row, 'exclusive');
      this.locks.stage(txn, row, change, pendingChange(change, undefined), seq);
      if (backoffMs === null || txn.attempts?.some(({ table, id }) => table === row.table && id === row.id))
        continue;
      (txn.attempts ??= []).push({ table: row.table, id: row.id, backoffMs });
    }
  }

  #outcome(record: RecordOf<'outcome'>): void {
    const { xid, claimedId, key, shareKey, abortReason, partitions, holds, keptFor, keptUntil } = record;
    const reason = abortReason ? fromErrorData(abortReason) : undefined;
    this.outcomes.restore({ xid, claimedId, key, shareKey, reason, partitions, holds, keptFor }, keptUntil);
  }
}
