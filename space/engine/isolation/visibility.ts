/** What one call may see of one row, and which lock it needs. This is the table of ReadModifiers, as code. */
import type { Entry } from '../../model/values.js';
import { Access } from '../../protocol/data-messages.js';
import type { LockMode } from '../locks/lock.js';
import type { Call } from '../state/call.js';
import type { Row } from '../state/row.js';
import type { Holders } from '../state/row-objects.js';
import type { Table } from '../state/table.js';
import { type RowId, Side } from '../store/store.js';

export function lockModeFor(access: Access): LockMode {
  return access >= Access.exclusive ? 'exclusive' : 'shared';
}

/**
 * A pending value is visible to its own transaction and to dirty reads, and to all once its transaction has committed.
 * All others see the committed one.
 */
export function visibleSide(call: Call, holders: Holders | undefined, access: Access): Side {
  const owner = holders?.change && holders.owner;
  if (!owner || owner.state === 'aborted') return Side.committed;
  return owner === call.txn || access === Access.dirty || owner.decidedAfter < call.asOf
    ? Side.pending
    : Side.committed;
}

export function visibleValue(call: Call, row: Row, access: Access): Entry | undefined {
  const side = visibleSide(call, row.lock, access);
  if (row.lock && hasLapsed(row.table, row.id, side, row.lock)) return undefined;
  return side === Side.pending ? row.pending : row.value;
}

/** A lock keeps an expired entry in being, but not once its owner has ended and is only giving its rows back. */
export function hasLapsed({ rows, shared }: Table, id: RowId, side: Side, { owner }: Holders): boolean {
  return owner?.gate !== undefined && owner.ended && rows.expiryOf(id, side) <= shared.now;
}

/** Whether the call sees an entry in the row. It decodes nothing. */
export function isVisible(call: Call, row: Row, access: Access): boolean {
  return visibleSide(call, row.lock, access) === Side.pending ? row.hasPending : row.hasValue;
}

/** When the entry that the call sees expires. */
export function visibleExpiry(call: Call, row: Row): number {
  return row.table.rows.expiryOf(row.id, visibleSide(call, row.lock, Access.committed));
}

/**
 * Whether the row has a prepared change whose commit may have resolved before the call was made. A change that was
 * prepared later can't have resolved by then, and not waiting for those is what lets a count finish under steady
 * traffic.
 */
export function isInDoubt(call: Call, holders: Holders | undefined, access: Access): boolean {
  const owner = holders?.change && holders.owner;
  if (!owner || access === Access.dirty || owner.state === 'aborted') return false;
  return owner.preparedAfter < call.seq && owner.decidedAfter >= call.asOf;
}

export function isLocked(call: Call, row: Row, access: Access): boolean {
  return row.lock !== undefined && access >= Access.shared && row.lock.blocks(call, lockModeFor(access), row);
}

/** Whether the call's answers must hold until its transaction commits. */
export function isSerializable(call: Call, access: Access): boolean {
  return call.txn !== undefined && call.txn.serializable && access >= Access.shared;
}
