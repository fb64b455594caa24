/**
 * Predicate locks keep phantoms out of SERIALIZABLE transactions. A reader locks the rows that it saw, and leaves its
 * template behind; nobody else may then write a value that matches it.
 */
import type { Entry } from '../../model/values.js';
import type { TemplateIndex } from '../collections/template-index.js';
import { type Call, Wait } from '../state/call.js';
import type { Row } from '../state/row.js';
import type { Predicate, Table } from '../state/table.js';
import type { Txn } from '../state/txn.js';
import type { Query } from '../store/query.js';
import { checkValuesNotFrozen } from './freeze.js';

let lastSeq = 0;

function addPredicate(
  call: Call,
  index: TemplateIndex<Predicate>,
  query: Query,
  covers: Predicate['covers'],
): void {
  const txn = call.txn!;
  txn.predicates.push(index.add({ seq: ++lastSeq, txn, covers }, query.terms));
}

export function lockPredicate(call: Call, query: Query, covers: (value: Entry) => boolean): void {
  addPredicate(call, call.table.predicates, query, covers);
}

/**
 * This is the optimistic form of a predicate lock, for a `change` or `clear` that spans partitions. It holds up
 * no other caller. If a new match is committed before the call is, the call starts again, and is then serializable.
 */
export function checkForPhantoms(call: Call, query: Query): void {
  addPredicate(call, call.table.phantomChecks, query, query.matches);
}

/** Gives the wait that other transactions' predicates impose on a write of these values, if any. */
export function predicateConflict(call: Call, values: Entry[]): Wait | undefined {
  const { predicates, phantomChecks } = call.table;
  checkValuesNotFrozen(call, values);
  if (predicates.size + phantomChecks.size === 0) return undefined;
  const wait = new Wait('exclusive');
  for (const value of values) {
    for (const { txn, covers } of predicates.list(value))
      if (txn !== call.txn && covers(value)) wait.txns.add(txn);
    // A write waits for its own caller's earlier `change` or `clear`. Otherwise it would make that call start again,
    // and so overtake it.
    for (const { txn, covers } of call.caller === call.session ? phantomChecks.list(value) : [])
      if (txn !== call.txn && txn.session === call.session && covers(value)) wait.txns.add(txn);
  }
  wait.values = values;
  return wait.blocked ? wait : undefined;
}

/** The pending values that a call has replaced, and that would come back if it were undone. */
const replaced = new WeakMap<Table, Map<Txn, Entry[]>>();
/** No more of them are kept for a transaction. With this many, it is taken to cover every predicate. */
const MAX_REPLACED = 1000;

/** This must precede each change of a row. Until its transaction ends, no predicate may cover what it could restore. */
export function noteReplaced({ txn, undoable }: Call, row: Row): void {
  if (!undoable || !txn || !row.hasPending) return;
  const { table } = row;
  const byTxn = replaced.get(table) ?? new Map<Txn, Entry[]>();
  const values = byTxn.get(txn);
  if (values && values.length < MAX_REPLACED) values.push(row.pending!);
  if (values) return;
  replaced.set(table, byTxn.set(txn, [row.pending!]));
  txn.predicates.push(() => void byTxn.delete(txn));
}

/**
 * A new predicate must wait for a transaction whose undo could bring a matching value back. It also lets an earlier
 * write that it would hold up go first, just as a new reader of a row does.
 */
export function earlierWrite(call: Call, covers: (value: Entry) => boolean): Wait | undefined {
  for (const [txn, values] of replaced.get(call.table) ?? []) {
    if (txn === call.txn || (values.length < MAX_REPLACED && !values.some(covers))) continue;
    const wait = new Wait('shared');
    wait.txns.add(txn);
    return wait;
  }
  if (call.barges || call.final) return undefined;
  for (const { seq, txn, wait } of call.table.heldWrites) {
    if (seq > call.seq || txn === call.txn || wait!.txns.has(call.txn!) || !wait!.values!.some(covers))
      continue;
    const queued = new Wait('shared');
    for (const holder of wait!.txns) if (!holder.ended) queued.txns.add(holder);
    queued.yields = true;
    if (queued.blocked) return queued;
  }
  return undefined;
}
