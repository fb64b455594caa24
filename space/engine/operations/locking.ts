/** What the operations by template do with their matches: lock or change them, or wait for what is in the way. */
import type { Entry } from '../../model/values.js';
import type { Ordering } from '../../model/ordering.js';
import { comparatorOf } from '../../model/ordering.js';
import { isFrozenBy } from '../isolation/freeze.js';
import type { Steps } from '../slicing/slicer.js';
import type { Call, Wait } from '../state/call.js';
import type { Row } from '../state/row.js';
import type { Query } from '../store/query.js';
import { type Context, giveWay } from './context.js';
import type { Hit, Matches, Obstacle } from './matches.js';

/**
 * Locks or changes each match. A few are done in one step. Many are frozen before the first is touched, since freezing
 * may mean starting again.
 */
export function* forEachMatch(
  context: Context,
  call: Call,
  matches: Matches,
  act: (row: Row, at: number) => void,
): Steps {
  const { meter, slicing } = context.slicer;
  if (matches.length > slicing.smallCount && !isFrozenBy(call)) yield giveWay(context, call);
  for (let at = 0; at < matches.length; at++) {
    act(call.table.row(matches.idAt(at)), at);
    if (meter.spent && isFrozenBy(call) && at + 1 < matches.length) yield;
  }
}

/**
 * A call that needs all its matches locks the free ones while it waits for the rest, or steady traffic would starve
 * it. If they are few, that is left to the scheduler, and this gives their rows.
 */
export function* reserve(context: Context, call: Call, matches: Matches, wait: Wait): Steps<Row[]> {
  if (!call.locking || call.final) return [];
  const { length } = matches;
  if (!isFrozenBy(call) && length <= context.slicer.slicing.smallCount)
    return Array.from({ length }, (_, at) => call.table.row(matches.idAt(at)));
  matches.sliced = true;
  yield* forEachMatch(context, call, matches, (row) => context.locks.acquire(call, row, wait.mode));
  return [];
}

export function waitForAll(call: Call, wait: Wait, obstacles: readonly Obstacle[]): Wait {
  const rows = new Set<Row>();
  for (const { id, kind } of obstacles) {
    if (kind === 'doubt') wait.addDoubt(call.table.row(id));
    else rows.add(call.table.row(id));
  }
  wait.rows = [...rows];
  return wait;
}

/**
 * Gives a test for the values that would have changed an answer. If a limit cut it off, later matches wouldn't have.
 */
export function coverage(
  query: Query,
  cutBy: Ordering | null,
  last: Hit | undefined,
): (value: Entry) => boolean {
  if (!cutBy || !last) return query.matches;
  const compare = comparatorOf(cutBy);
  return (value) => query.matches(value) && compare(value, last.value) <= 0;
}

/** Makes a list as long as the answer, a slice at a time. */
export function* listed<T>(
  context: Context,
  call: Call,
  length: number,
  itemAt: (at: number) => T,
): Steps<T[]> {
  const { meter } = context.slicer;
  const items = new Array<T>(length);
  for (let at = 0; at < length; at++) {
    items[at] = itemAt(at);
    if ((meter.left -= 2) <= 0 && at + 1 < length) yield giveWay(context, call);
  }
  return items;
}
