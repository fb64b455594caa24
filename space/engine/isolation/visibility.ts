/** What one call may see of one row, and which lock it needs. This is the table of ReadModifiers, as code. */
import type { Entry } from '../../model/values.js';
import { Access } from '../../protocol/data-messages.js';
import type { Call } from '../state/call.js';
import type { LockMode } from '../locks/lock.js';
import type { Row } from '../state/row.js';

export function lockModeFor(access: Access): LockMode {
  return access >= Access.exclusive ? 'exclusive' : 'shared';
}

/** A pending value is visible to its own transaction and to dirty reads. All others see the committed one. */
export function visibleValue(call: Call, row: Row, access: Access): Entry | undefined {
  const { lock } = row;
  return lock?.change && (access === Access.dirty || lock.owner === call.txn) ? lock.change.value : row.value;
}

/** When the entry that the call sees expires. */
export function visibleExpiry(row: Row): number {
  return row.lock?.change?.expiresAt ?? row.expiresAt;
}

/**
 * Whether the row has a prepared change whose commit may have resolved before the call was made. A change that was
 * prepared later can't have resolved by then, and not waiting for those is what lets a count finish under steady
 * traffic.
 */
export function isInDoubt(call: Call, row: Row, access: Access): boolean {
  const { lock } = row;
  return lock?.change !== undefined && access !== Access.dirty && lock.owner!.preparedAfter < call.seq;
}

export function isLocked(call: Call, row: Row, access: Access): boolean {
  return row.lock !== undefined && access >= Access.shared && row.lock.blocks(call, lockModeFor(access));
}

/** Whether the call's answers must hold until its transaction commits. */
export function isSerializable(call: Call, access: Access): boolean {
  return call.txn !== undefined && call.txn.serializable && access >= Access.shared;
}
