/** Taking from a type with FIFO groups: only a group's oldest match is on offer, and only to one taker at a time. */
import type { Id } from '../../model/values.js';
import { Access } from '../../protocol/data-messages.js';
import { checkHoldersAtRest } from '../isolation/freeze.js';
import { Busy } from '../slicing/gate.js';
import type { Steps } from '../slicing/slicer.js';
import type { Call } from '../state/call.js';
import type { Query } from '../store/query.js';
import { NO_ROW, type RowCursor, type RowId, Side } from '../store/store.js';
import type { Context } from './context.js';
import { Scan } from './scan.js';
import { cut } from './search.js';

/** Gives the row that a group has on offer, which is then the scan's present hit, or `NO_ROW` if the group is closed. */
export function* headOf(scan: Scan, group: Id): Steps<RowId> {
  const { table, call, query, meter } = scan;
  const groups = table.rows.groups!;
  const head = yield* nextOffered(scan, group, groups.rowsOf(group, 0));
  if (head === NO_ROW) return NO_ROW;
  // An older entry can appear while another transaction is taking one of the group's, and must wait for that.
  const taken = groups.takenIn(group);
  for (let id = taken.next(); id !== NO_ROW; id = taken.next()) {
    const holders = table.holdersOf(id)!;
    const value = holders.owner === call.txn ? undefined : table.rows.read(id, Side.committed);
    if (value && table.shape.routingOf(value) === group && query.matches(value)) {
      checkHoldersAtRest(call, holders);
      const seq = table.rows.seqOf(id);
      scan.matches.addObstacle({
        id,
        seq,
        value,
        kind: 'locked',
        side: Side.committed,
        holder: holders.owner!,
      });
      return NO_ROW;
    }
    if (--meter.left <= 0) yield* scan.pause();
  }
  // Only a peek, which freezes nothing, can have lost the row during a pause.
  return !scan.matches.sliced || scan.look(head) === 'hit' ? head : NO_ROW;
}

/** A group closes at its first match that can't be taken. */
function* nextOffered(scan: Scan, group: Id, rows: RowCursor): Steps<RowId> {
  const { table, meter } = scan;
  for (let id = rows.next(); id !== NO_ROW; id = rows.next()) {
    const verdict = table.groupOf(id) === group ? scan.look(id) : 'miss';
    if (verdict !== 'miss') return verdict === 'hit' && !table.isBackingOff(id) ? id : NO_ROW;
    if (meter.spent) yield* scan.pause();
  }
  return NO_ROW;
}

/** Keeps the head of each group that the template allows. */
export function* keepAllHeads(scan: Scan): Steps {
  const { table, query, matches, meter } = scan;
  if (query.routing !== undefined)
    return (yield* headOf(scan, query.routing)) === NO_ROW ? undefined : scan.keep();
  const rows = table.rows.groups!.oneOfEach();
  for (let id = rows.next(); id !== NO_ROW; id = rows.next()) {
    const head = yield* headOf(scan, table.groupOf(id)!);
    if (head !== NO_ROW && scan.isFirstVisit(head, true)) scan.keep();
    if (matches.overfull) yield* cut(scan);
    if ((meter.left -= 16) <= 0) yield* scan.pause();
  }
}

/** Adds the matches that follow each head in its group, as far as they can be among the oldest. */
export function* keepRuns(scan: Scan): Steps {
  const { table, matches, meter } = scan;
  for (const { seq, value } of matches.hits.slice()) {
    const group = table.shape.routingOf(value);
    const rows = table.rows.groups!.rowsOf(group, seq);
    for (let left = matches.limit - 1; left > 0; left--) {
      if ((yield* nextOffered(scan, group, rows)) === NO_ROW || !matches.wants(scan)) break;
      scan.keep();
      if (matches.overfull) yield* cut(scan);
      if (meter.spent) yield* scan.pause();
    }
    if ((meter.left -= 8) <= 0) yield* scan.pause();
  }
}

const TAKE_ONE = { access: Access.take, limit: 1, ordering: null, oldestFirst: true, givesEntries: true };

/** Whether a group may have an entry for a waiting taker. If that takes long to tell, the taker must see for itself. */
export function groupMayHaveMatch(context: Context, call: Call, query: Query, group: Id): boolean {
  const scan = new Scan(context, call, query, TAKE_ONE);
  const { locking } = call;
  call.locking = false;
  context.slicer.refill();
  try {
    const { done, value } = headOf(scan, group).next();
    return !done || value !== NO_ROW;
  } catch (error) {
    if (error instanceof Busy) return true;
    throw error;
  } finally {
    scan.close();
    call.locking = locking;
  }
}
