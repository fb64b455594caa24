/**
 * Predicate locks, which make SERIALIZABLE proof against phantoms. A reader locks the rows that it saw,
 * and leaves its template behind; nobody else may then write a value that matches it.
 */
import type { Entry } from '../../model/values.js';
import { type Call, Wait } from '../call.js';
import type { Query } from '../store/query.js';
import type { Table } from '../store/table.js';
import type { Txn } from '../transactions/txn.js';

export interface Predicate {
  readonly seq: number;
  readonly txn: Txn;
  /** Whether the value would have changed the answer. */
  covers(value: Entry): boolean;
}

export function lockPredicate(call: Call, query: Query, covers: (value: Entry) => boolean): void {
  const txn = call.txn!;
  txn.predicates.push(call.table.predicates.add({ seq: call.seq, txn, covers }, query.terms));
}

/** The wait that other transactions' predicates impose on a write of these values, if any. */
export function predicateConflict(call: Call, values: Entry[]): Wait | undefined {
  const { predicates } = call.table;
  if (predicates.size === 0) return undefined;
  const wait = new Wait('exclusive');
  for (const value of values) {
    for (const { txn, covers } of predicates.list(value))
      if (txn !== call.txn && covers(value)) wait.addTxn(txn);
  }
  wait.values = values;
  return wait.blocked ? wait : undefined;
}

/** A new predicate waits behind an earlier write that it would hold up, as a new reader does on a row. */
export function earlierWrite(call: Call, covers: (value: Entry) => boolean): Wait | undefined {
  if (call.barges || call.final) return undefined;
  for (const { seq, txn, wait } of call.table.heldWrites) {
    if (seq > call.seq || txn === call.txn || wait!.txns.includes(call.txn!) || !wait!.values!.some(covers))
      continue;
    const turn = new Wait('shared');
    turn.txns = wait!.txns.filter((holder) => holder.state !== 'ended');
    turn.polite = true;
    if (turn.blocked) return turn;
  }
  return undefined;
}

/** Whether another transaction's predicate forbids this one to make the value pending. */
export function isForbidden(table: Table, txn: Txn, value: Entry): boolean {
  for (const other of table.predicates.list(value)) if (other.txn !== txn && other.covers(value)) return true;
  return false;
}
