/** Reads and takes by id. They wait for any lock in their way, a pending insert's too. */
import type { Entry, Id } from '../../model/values.js';
import { Access, type Fetch, type Get, type GetMany } from '../../protocol/data-messages.js';
import type { BodyOf } from '../../protocol/data-request.js';
import type { ResultOf } from '../../protocol/message.js';
import { isInDoubt, isLocked, isSerializable, lockModeFor, visibleValue } from '../isolation/visibility.js';
import { type Call, Wait } from '../state/call.js';
import { REMOVAL, type Row } from '../state/row.js';
import { type Context, checkOwnership } from './context.js';

export function keyFor(context: Context, call: Call, id: Id, routing: Id | null): Id {
  checkOwnership(context, routing ?? id);
  return call.table.shape.key(id, routing ?? id);
}

/** Gives the wait for those of the rows that the call can't have yet, if any. It will lock the rest while it waits. */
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

function readOrTake(
  { locks }: Context,
  call: Call,
  key: Id,
  row: Row | undefined,
  access: Access,
): Entry | null {
  const value = row && visibleValue(call, row, access);
  if (value === undefined) {
    // A lock on the absent entry keeps the answer true.
    if (isSerializable(call, access)) locks.acquire(call, call.table.rows.getOrAdd(key), lockModeFor(access));
    return null;
  }
  if (access === Access.take) locks.put(call, row!, REMOVAL);
  else if (access >= Access.shared) locks.acquire(call, row!, lockModeFor(access));
  return value;
}

/** Takes count against a transaction's limits. So do locks on absent entries, since there is no end to those. */
function spendOnLocks(
  { budget }: Context,
  call: Call,
  values: readonly (Entry | undefined)[],
  access: Access,
): void {
  const strict = isSerializable(call, access);
  if (call.txn)
    budget.spend(call, values.filter((value) => (value ? access === Access.take : strict)).length);
}

export function get(
  context: Context,
  call: Call,
  { id, routing, access }: BodyOf<typeof Get>,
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
  return readOrTake(context, call, key, row, access);
}

/** Exclusive reads lock in the order given, so that callers who agree on an order can't deadlock. */
function upToFirstLocked(call: Call, rows: readonly (Row | undefined)[]): readonly (Row | undefined)[] {
  return rows.slice(0, 1 + rows.findIndex((row) => row && isInTheWay(call, row, Access.exclusive)));
}

export function getMany(
  context: Context,
  call: Call,
  { ids, routing, access }: BodyOf<typeof GetMany>,
): (Entry | null)[] | Wait {
  const keys = ids.map((id) => keyFor(context, call, id, routing));
  const rows = keys.map((key) => call.table.rows.get(key));
  const wait = waitForRows(call, access === Access.exclusive ? upToFirstLocked(call, rows) : rows, access);
  if (wait) return wait;
  const values = rows.map((row) => row && visibleValue(call, row, access));
  context.budget.checkResult(values);
  spendOnLocks(context, call, values, access);
  return keys.map((key, at) => readOrTake(context, call, key, rows[at], access));
}

export function fetch(
  context: Context,
  call: Call,
  { id, routing }: BodyOf<typeof Fetch>,
): ResultOf<typeof Fetch> | Wait {
  const row = call.table.rows.get(keyFor(context, call, id, routing));
  const wait = waitForRows(call, [row], Access.committed);
  if (wait || !row?.value) return wait ?? null;
  return { entry: row.value, ttlMs: row.expiresAt - context.runtime.wallNow() };
}
