/**
 * A call that locks or changes its matches in slices must seem to take one step. So when it first gives way, it freezes
 * its template: until it is done, nobody else locks or changes a row that matches, or writes or commits a value that
 * does. Unlike a predicate lock, a freeze never lasts through a wait for a lock. Whoever meets one therefore just waits
 * for the work to end, as it would have waited for a single long step, and neither times out nor deadlocks.
 *
 * The same goes for the rows of a transaction that is locking, logging or releasing them in slices.
 */
import type { Entry } from '../../model/values.js';
import { Gate } from '../slicing/gate.js';
import type { Call } from '../state/call.js';
import type { Holders } from '../state/row-objects.js';
import type { Table } from '../state/table.js';
import type { Txn } from '../state/txn.js';
import type { Query } from '../store/query.js';
import { NO_ROW, type RowId, Side } from '../store/store.js';

export const isFrozenBy = (call: Call): boolean => call.table.freeze?.call === call;

/** A table has one freeze at a time, so a second call starts again after the first. It must have changed nothing yet. */
export function freeze(call: Call): void {
  call.needsFreeze = call.table.freeze !== undefined && !isFrozenBy(call);
  checkNoFreeze(call);
  call.table.freeze ??= { call, query: call.query!, gate: (call.gate ??= new Gate()) };
}

export function checkNoFreeze(call: Call): void {
  const { freeze } = call.table;
  if (freeze && freeze.call !== call) throw freeze.gate.busy;
}

/**
 * A new predicate could cover the values that a long change has been cleared to write, or that its undoing is about to
 * bring back. So it waits for any such work on the table, or if its template names an entry, on that entry.
 */
export function checkClearForPredicate(call: Call, { key }: Query): void {
  const { table } = call;
  if (!table.freeze && table.undoing.size === 0) return;
  if (key === undefined) {
    checkNoFreeze(call);
    for (const { gate } of table.undoing) if (gate) throw gate.busy;
    return;
  }
  const id = table.rows.find(key);
  if (id === NO_ROW) return;
  checkRowNotFrozen(call, id);
  const owner = table.holdersOf(id)?.owner;
  if (owner?.gate && owner !== call.txn) throw owner.gate.busy;
}

export function checkRowNotFrozen(call: Call, id: RowId): void {
  const { table } = call;
  if (
    table.freeze &&
    table.freeze.call !== call &&
    (covers(table, id, Side.committed) || covers(table, id, Side.pending))
  )
    throw table.freeze.gate.busy;
}

export function checkValuesNotFrozen(call: Call, values: readonly Entry[]): void {
  const { freeze } = call.table;
  if (freeze && freeze.call !== call && values.some(freeze.query.matches)) throw freeze.gate.busy;
}

/** A row's holders are in the call's way. This throws if any of them is in the middle of long work. */
export function checkHoldersAtRest(call: Call, { owner, readers }: Holders): void {
  if (owner?.gate) throw owner.gate.busy;
  for (const reader of readers ?? []) if (reader.gate && reader !== call.txn) throw reader.gate.busy;
}

/** Gives the gate of another transaction's freeze that covers the row's pending value, and so puts off its commit. */
export function freezeOver(txn: Txn, table: Table, id: RowId): Gate | undefined {
  const { freeze } = table;
  const held = freeze !== undefined && freeze.call.txn !== txn && table.holdersOf(id)?.owner === txn;
  return held && covers(table, id, Side.pending) ? freeze.gate : undefined;
}

function covers({ rows, freeze }: Table, id: RowId, side: Side): boolean {
  const value = rows.read(id, side);
  return value !== undefined && freeze!.query.matches(value);
}
