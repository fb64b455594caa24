/** The operations that change or remove all the matches of a template: `change` and `clear`. */
import { applyEdits, checkTargets } from '../../model/changes.js';
import { unexpectedCount } from '../../model/errors.js';
import type { Entry } from '../../model/values.js';
import { weightOf } from '../../model/weight.js';
import { Access, type Change, type Clear } from '../../protocol/data-messages.js';
import type { BodyOf } from '../../protocol/data-request.js';
import { isFrozenBy } from '../isolation/freeze.js';
import { predicateConflict } from '../isolation/predicates.js';
import { isSerializable, visibleValue } from '../isolation/visibility.js';
import type { Steps } from '../slicing/slicer.js';
import { type Call, Wait } from '../state/call.js';
import { REMOVAL, type Row } from '../state/row.js';
import { Side } from '../store/store.js';
import { type Context, giveWay } from './context.js';
import { forEachMatch } from './locking.js';
import type { Matches } from './matches.js';
import { everything, findAll, lockTemplate } from './queries.js';
import { checkStorable, put, versioned } from './write.js';

const EVERY_MATCH = everything(Access.take);
const UNITS_PER_EDIT = 6;

export function* change(
  context: Context,
  call: Call,
  { filter, edits, expect }: BodyOf<typeof Change>,
): Steps<number | Wait> {
  const { budget, slicer } = context;
  const { table } = call;
  checkTargets(table.shape, edits);
  const found = yield* findAll(context, call, filter, EVERY_MATCH);
  if (found instanceof Wait) return found;
  if (expect !== null && expect !== found.length) yield* refuse(context, call, found, expect);
  const changed = (row: Row): Entry => {
    const value = visibleValue(call, row, Access.take)!;
    const result = applyEdits(table.shape, value, edits);
    table.shape.checkFields(result);
    slicer.meter.left -= UNITS_PER_EDIT * edits.length;
    return versioned(table.shape, result, value);
  };

  const values: Entry[] = [];
  const fitsOneStep = !isFrozenBy(call) && found.length <= slicer.slicing.smallCount;
  while (fitsOneStep && values.length < found.length && (values.length === 0 || !slicer.meter.spent))
    values.push(changed(table.row(found.idAt(values.length))));
  if (values.length === found.length) {
    const covered = checkStorable(context, call, values);
    if (covered) return covered;
    values.forEach((value, at) => put(context, call, table.row(found.idAt(at)), value));
  } else {
    // There may be no room to keep all the new values as objects, so each is made twice: to check it, and to store it.
    const bytes = yield* checkInSlices(context, call, found, changed);
    if (bytes instanceof Wait) return bytes;
    yield* forEachMatch(context, call, found, (row) => {
      const value = changed(row);
      if (!budget.hasRoom(call, 1, weightOf(value))) throw budget.full();
      checkUndoRoom(context, call, row);
      put(context, call, row, value);
    });
    budget.spend(call, found.length, bytes);
  }
  lockTemplate(call, found, EVERY_MATCH);
  return found.length;
}

/** Gives the weight of all the new values, or the wait for the predicates that cover some of them. */
function* checkInSlices(
  context: Context,
  call: Call,
  found: Matches,
  changed: (row: Row) => Entry,
): Steps<number | Wait> {
  const { budget, slicer } = context;
  const { table } = call;
  let bytes = 0;
  budget.checkChanges(call.txn, found.length, 0);
  for (let at = 0; at < found.length;) {
    yield giveWay(context, call);
    const values: Entry[] = [];
    do values.push(changed(table.row(found.idAt(at++))));
    while (at < found.length && !slicer.meter.spent);
    const covered = predicateConflict(call, values);
    if (covered) return covered;
    for (const value of values) bytes += budget.weigh(table.shape, value);
    budget.checkChanges(call.txn, found.length, bytes);
  }
  budget.checkMemory(call, 1, 0);
  return bytes;
}

export function* clear(
  context: Context,
  call: Call,
  { filter, expect }: BodyOf<typeof Clear>,
): Steps<number | Wait> {
  const { budget, locks } = context;
  const found = yield* findAll(context, call, filter, EVERY_MATCH);
  if (found instanceof Wait) return found;
  if (expect !== null && expect !== found.length) yield* refuse(context, call, found, expect);
  // A `clear` outside a transaction has no limit, so that any table can be emptied.
  const limited = call.txn !== undefined && !call.txn.singleCall;
  if (limited) budget.checkChanges(call.txn, found.length, 0);
  yield* forEachMatch(context, call, found, (row) => {
    if (isFrozenBy(call)) checkUndoRoom(context, call, row);
    locks.put(call, row, REMOVAL);
  });
  if (limited) budget.spend(call, found.length);
  lockTemplate(call, found, EVERY_MATCH);
  return found.length;
}

/** An undo log keeps each pending value that its call replaces as an object. */
function checkUndoRoom({ budget }: Context, { undo }: Call, { lock, table, id }: Row): void {
  if (undo && lock?.change)
    budget.checkHeap(100 + table.rows.bytesOf(id, Side.pending), 100 * undo.replaced.length);
}

/** The refusal tells a serializable transaction how many entries match, so they are locked to keep that true. */
function* refuse(context: Context, call: Call, found: Matches, expect: number): Steps {
  if (isSerializable(call, Access.shared)) {
    yield* forEachMatch(context, call, found, (row) => context.locks.grantToKeep(call.txn!, row));
    lockTemplate(call, found, EVERY_MATCH);
  }
  throw unexpectedCount(call.table.shape.name, expect, found.length);
}
