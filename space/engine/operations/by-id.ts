/** Reads and takes by id. They wait for any lock in their way, a pending insert's too. */
import type { Entry, Id } from '../../model/values.js';
import { Access, type Fetch, type Get, type GetMany } from '../../protocol/data-messages.js';
import type { ArgsOf, ResultOf } from '../../protocol/message.js';
import { type Call, Wait } from '../call.js';
import { REMOVAL, type Row } from '../store/row.js';
import { type Context, checkOwnership } from './context.js';
import { isInDoubt, isLocked, isStrict, lockModeFor, visibleValue } from './visibility.js';

export function keyFor(context: Context, call: Call, id: Id, routing: Id | null): Id {
  checkOwnership(context, routing ?? id);
  return call.table.shape.key(id, routing ?? id);
}

/** What stands between the call and these rows, if anything. It will hold the rest while it waits. */
export function waitForRows(
  call: Call,
  rows: readonly (Row | undefined)[],
  access: Access,
): Wait | undefined {
  let clear = true;
  for (const row of rows) clear &&= !row || !isInTheWay(call, row, access);
  if (clear) return undefined;
  const wait = new Wait(lockModeFor(access));
  for (const row of new Set(rows)) {
    if (!row) continue;
    if (!isInTheWay(call, row, access)) wait.reserve.push(row);
    else if (access === Access.committed) wait.addDoubt(row);
    else wait.rows.push(row);
  }
  if (access === Access.committed) wait.reserve = [];
  return wait;
}

function isInTheWay(call: Call, row: Row, access: Access): boolean {
  if (!row.lock) return false;
  if (access === Access.committed) return isInDoubt(call, row, access);
  return isLocked(call, row, access);
}

function obtain({ locks }: Context, call: Call, key: Id, row: Row | undefined, access: Access): Entry | null {
  const value = row && visibleValue(call, row, access);
  if (value === undefined) {
    // A lock on the empty place keeps the answer true.
    if (isStrict(call, access)) locks.acquire(call, call.table.rowFor(key), lockModeFor(access));
    return null;
  }
  if (access === Access.take) locks.put(call, row!, REMOVAL);
  else if (access >= Access.shared) locks.acquire(call, row!, lockModeFor(access));
  return value;
}

/** Takes count against a transaction, and so do locks on empty places, of which there is no end. */
function spendOnLocks(
  { budget }: Context,
  call: Call,
  values: readonly (Entry | undefined)[],
  access: Access,
): void {
  const strict = isStrict(call, access);
  if (call.txn)
    budget.spend(call, values.filter((value) => (value ? access === Access.take : strict)).length);
}

export function get(
  context: Context,
  call: Call,
  { 3: id, 4: routing, 5: access }: ArgsOf<typeof Get>,
): Entry | null | Wait {
  const key = keyFor(context, call, id, routing);
  const row = call.table.rows.get(key);
  const wait = row?.lock && waitForRows(call, [row], access);
  if (wait) {
    wait.takes = access === Access.take;
    return wait;
  }
  if (call.txn && (access === Access.take || !row))
    spendOnLocks(context, call, [row && visibleValue(call, row, access)], access);
  return obtain(context, call, key, row, access);
}

/** Exclusive reads lock in the order given, so that callers who agree on an order can't deadlock. */
function upToFirstLocked(call: Call, rows: readonly (Row | undefined)[]): readonly (Row | undefined)[] {
  return rows.slice(0, 1 + rows.findIndex((row) => row && isInTheWay(call, row, Access.exclusive)));
}

export function getMany(
  context: Context,
  call: Call,
  [, , , ids, routing, access]: ArgsOf<typeof GetMany>,
): (Entry | null)[] | Wait {
  const keys = ids.map((id) => keyFor(context, call, id, routing));
  const rows = keys.map((key) => call.table.rows.get(key));
  const wait = waitForRows(call, access === Access.exclusive ? upToFirstLocked(call, rows) : rows, access);
  if (wait) return wait;
  const values = rows.map((row) => row && visibleValue(call, row, access));
  context.budget.checkResult(values);
  spendOnLocks(context, call, values, access);
  return keys.map((key, at) => obtain(context, call, key, rows[at], access));
}

export function fetch(
  context: Context,
  call: Call,
  [, , , id, routing]: ArgsOf<typeof Fetch>,
): ResultOf<typeof Fetch> | Wait {
  const row = call.table.rows.get(keyFor(context, call, id, routing));
  const wait = waitForRows(call, [row], Access.committed);
  if (wait || !row?.value) return wait ?? null;
  return [row.value, row.lease ? row.lease.dueAt - context.runtime.wallNow() : Infinity];
}
