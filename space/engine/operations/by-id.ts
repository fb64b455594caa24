/** Reads and takes by id. They wait for any lock in their way, a pending insert's too. */
import type { Entry, Id } from '../../model/values.js';
import { weightOf } from '../../model/weight.js';
import { Access, type Fetch, type Get, type GetMany } from '../../protocol/data-messages.js';
import type { BodyOf } from '../../protocol/data-request.js';
import type { ResultOf } from '../../protocol/message.js';
import { checkHoldersAtRest, checkRowNotFrozen } from '../isolation/freeze.js';
import {
  isInDoubt,
  isLocked,
  isSerializable,
  lockModeFor,
  visibleExpiry,
  visibleValue,
} from '../isolation/visibility.js';
import { type Call, Wait } from '../state/call.js';
import { REMOVAL, type Row } from '../state/row.js';
import type { View } from '../state/view.js';
import { NO_ROW, Side } from '../store/store.js';
import { type Context, checkOwnership } from './context.js';

export function keyFor(context: Context, call: Call, id: Id, routing: Id | null): Id {
  checkOwnership(context, routing ?? id);
  return call.table.shape.key(id, routing ?? id);
}

/** Finds the row with a key. If its entry has expired, and is still waiting its turn to be removed, that is done now. */
export function rowFor({ tables }: Context, call: Call, key: Id, access: Access): Row | undefined {
  const { table } = call;
  const row = table.find(key);
  if (!row) return undefined;
  const expired = table.isOverdue(row.id) && !row.lock?.held;
  const locks = access === Access.take || (access >= Access.shared && call.txn !== undefined);
  if (table.freeze && (locks || expired)) checkRowNotFrozen(call, row.id);
  if (expired) tables.expire(row);
  return row;
}

function readFrom(view: View, { table }: Call, key: Id): Entry | null {
  const kept = view.kept.get(table);
  const copy = kept?.store?.find(key) ?? NO_ROW;
  const [store, id] = copy === NO_ROW ? [table.rows, table.rows.find(key)] : [kept!.store!, copy];
  if (copy === NO_ROW && (id === NO_ROW || kept?.changed.has(id))) return null;
  const side = copy === NO_ROW ? view.sideOf(table.holdersOf(id)) : Side.committed;
  return store.expiryOf(id, side) > view.time ? (store.read(id, side) ?? null) : null;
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
  if (access === Access.committed) return isInDoubt(call, row.lock, access);
  if (!isLocked(call, row, access)) return false;
  checkHoldersAtRest(call, row.lock);
  return true;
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
    if (isSerializable(call, access)) locks.acquire(call, call.table.findOrAdd(key), lockModeFor(access));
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
  if (call.view) return readFrom(call.view, call, key);
  const row = rowFor(context, call, key, access);
  if (row) context.budget.checkHeap(call.table.rows.bytesOf(row.id, Side.committed));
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

/** Checks the size of the result as it grows, so that one which is far too large is never made. */
function decodeAll<T, V extends Entry | null | undefined>(
  { budget }: Context,
  items: readonly T[],
  decode: (item: T) => V,
): V[] {
  let bytes = 0;
  return items.map((item) => {
    const value = decode(item);
    const weight = weightOf(value);
    budget.checkResultSize(items.length, (bytes += weight));
    budget.checkHeap(weight, bytes);
    return value;
  });
}

export function getMany(
  context: Context,
  call: Call,
  { ids, routing, access }: BodyOf<typeof GetMany>,
): (Entry | null)[] | Wait {
  const keys = ids.map((id) => keyFor(context, call, id, routing));
  const { view } = call;
  if (view) return decodeAll(context, keys, (key) => readFrom(view, call, key));
  const rows = keys.map((key) => rowFor(context, call, key, access));
  const wait = waitForRows(call, access === Access.exclusive ? upToFirstLocked(call, rows) : rows, access);
  if (wait) return wait;
  const values = decodeAll(context, rows, (row) => row && visibleValue(call, row, access));
  spendOnLocks(context, call, values, access);
  return keys.map((key, at) => readOrTake(context, call, key, rows[at], access));
}

export function fetch(
  context: Context,
  call: Call,
  { id, routing }: BodyOf<typeof Fetch>,
): ResultOf<typeof Fetch> | Wait {
  const row = rowFor(context, call, keyFor(context, call, id, routing), Access.committed);
  const wait = waitForRows(call, [row], Access.committed);
  if (wait || !row) return wait ?? null;
  context.budget.checkHeap(call.table.rows.bytesOf(row.id, Side.committed));
  const entry = visibleValue(call, row, Access.committed);
  return entry ? { entry, ttlMs: visibleExpiry(call, row) - context.runtime.wallNow() } : null;
}
