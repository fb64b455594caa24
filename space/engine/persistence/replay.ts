/** Brings an engine that serves nobody up to date with facts: from its disk, or from its primary. */
import { invariant } from '../../model/errors.js';
import { fromErrorData } from '../../protocol/message.js';
import type { Locks } from '../locking/locks.js';
import type { Row } from '../store/row.js';
import type { Store } from '../store/store.js';
import type { Table } from '../store/table.js';
import type { Outcomes } from '../transactions/outcomes.js';
import type { Transactions } from '../transactions/transactions.js';
import { Txn } from '../transactions/txn.js';
import { type Address, type Fact, FactKind, type OutcomeFact, type PreparedFact } from './facts.js';

export class Replay {
  constructor(
    readonly store: Store,
    readonly locks: Locks,
    readonly transactions: Transactions,
    readonly outcomes: Outcomes,
  ) {}

  /** The fact must be freshly decoded: its entries become the engine's own. */
  apply(fact: Fact): void {
    const { store } = this;
    switch (fact[0]) {
      case FactKind.type:
        return void store.define(fact[1]);
      case FactKind.entry:
        return store.restore(this.#table(fact[1]), fact[2], fact[3], fact[4] ?? Infinity);
      case FactKind.entries: {
        const [, type, seqs, values] = fact;
        const table = this.#table(type);
        return values.forEach((value, at) => store.restore(table, seqs[at]!, value, Infinity));
      }
      case FactKind.gone:
        return store.restoreAbsence(this.#row([fact[1], fact[2], fact[3]]));
      case FactKind.attempts:
        return store.restoreAttempts(this.#row(fact[1]), fact[2], fact[3], fact[4]);
      case FactKind.prepared:
        return this.#prepared(fact);
      case FactKind.finished:
        return this.transactions.restoreEnd(fact[1]);
      case FactKind.outcome:
        return this.#outcome(fact);
      case FactKind.forgotten:
        return this.outcomes.forget(fact[1]);
      default:
        invariant(false, 'every fact is of a known kind');
    }
  }

  #table(name: string): Table {
    const table = this.store.tables.get(name);
    invariant(table, 'a type is recorded before its entries');
    return table;
  }

  #row([type, id, routing]: Address): Row {
    const table = this.#table(type);
    return table.rowFor(table.shape.key(id, routing ?? id));
  }

  #prepared([, xid, key, shareKey, chosenId, age, home, changes]: PreparedFact): void {
    const txn = new Txn(xid, key, age, 0);
    txn.shareKey = shareKey;
    txn.chosenId = chosenId;
    for (const [address, seq, value, expiresAt, replaces, backoffMs] of changes) {
      const row = this.#row(address);
      this.locks.grant(txn, row, 'exclusive');
      const change = {
        value: value ?? undefined,
        expiresAt: expiresAt ?? Infinity,
        replaces,
      };
      row.table.set(row, row.value, change, seq);
      if (backoffMs !== null) (txn.attempts ??= []).push({ row, backoffMs });
    }
    this.transactions.restorePrepared(txn, home);
  }

  #outcome([
    ,
    xid,
    claimedId,
    key,
    shareKey,
    abortReason,
    partitions,
    holds,
    keptFor,
    keptUntil,
  ]: OutcomeFact): void {
    const reason = abortReason ? fromErrorData(abortReason) : undefined;
    this.outcomes.restore({ xid, claimedId, key, shareKey, reason, partitions, holds, keptFor }, keptUntil);
  }
}
