/**
 * A call that spans partitions can fail after it has changed some of them, and those are then asked to undo it.
 * Meanwhile a guest's call, or a read that was waiting for a match, may have seen that work. The transaction must then
 * abort, or it could commit something that rests on it. This file keeps the undo logs, and tracks what has been seen.
 *
 * A call that names its entries marks the logs of their pending changes. A search can't do that, since an index doesn't lead it
 * to a value that has been replaced. So the latest templates are kept, and matched only if an undo comes.
 */
import type { Entry } from '../../model/values.js';
import { Access, Claim, Find, FindFlag, Overwrite, Write, WriteMany } from '../../protocol/data-messages.js';
import { bodyAs } from '../../protocol/data-request.js';
import type { Meter } from '../slicing/meter.js';
import type { Steps } from '../slicing/slicer.js';
import type { Call } from '../state/call.js';
import type { Session } from '../state/session.js';
import type { Table } from '../state/table.js';
import type { Txn } from '../state/txn.js';
import { SeenChanges, type UndoLog } from '../state/undo-log.js';
import type { Query } from '../store/query.js';
import { type RowId, Side } from '../store/store.js';
import { type Target, targetsOf } from './targets.js';

/** How many templates are kept for each type. An undo from before them must assume that its work was seen. */
const KEPT_TEMPLATES = 16;

/** The processes that share a transaction each number their own calls. */
const undoKey = (session: Session, callId: number): string => `${session.key} ${callId}`;

/** Keeps the log of a call that has succeeded here, and may yet fail on another partition. */
export function keepUndoLog(txn: Txn, { session, id }: Call, log: UndoLog): void {
  (txn.undoLogs ??= new Map()).set(undoKey(session, id), log);
  if (log.changeCount === 0) return;
  const seen = txn.seenChanges?.get(session) ?? new SeenChanges();
  (txn.seenChanges ??= new Map()).set(session, seen);
  log.searchesBefore = seen.searchCount;
}

export function undoLogOf(txn: Txn, session: Session, callId: number): UndoLog | undefined {
  return txn.undoLogs?.get(undoKey(session, callId));
}

/** Notes what a call that has run to its end has seen. It may well see the work of its own earlier requests. */
export function noteSeenBy(call: Call, outcome: 'answered' | 'refused'): void {
  const seenChanges = call.txn?.seenChanges;
  if (!seenChanges) return;
  const maySee = (session: Session): boolean => session === call.session && call.laterRequest;
  for (const target of targetsSeenBy(call, outcome)) {
    if (target.key === undefined) {
      for (const [session, seen] of seenChanges)
        if (!maySee(session)) noteSearch(seen, target.table, target.query);
      continue;
    }
    const lock = target.table.find(target.key)?.lock;
    const log = lock?.owner === call.txn ? lock?.change?.by : undefined;
    if (log && log !== call.undo && !maySee(log.session)) log.seen = true;
  }
}

function noteSearch(seen: SeenChanges, table: Table, query: Query): void {
  const searches = seen.searches.get(table) ?? { latest: [], lastForgotten: -1 };
  seen.searches.set(table, searches);
  searches.latest.push({ number: seen.searchCount++, query });
  if (searches.latest.length > KEPT_TEMPLATES) searches.lastForgotten = searches.latest.shift()!.number;
}

/** Whether no later call has replaced, or may have seen, any of the changes in this log. */
export function* canUndo(txn: Txn, log: UndoLog, meter: Meter): Steps<boolean> {
  const { table, changed, replaced, searchesBefore } = log;
  if (log.changeCount === 0) return true;
  if (log.seen || log.overwritten > 0) return false;
  const searches = txn.seenChanges?.get(log.session)?.searches.get(table);
  if (searches && searches.lastForgotten >= searchesBefore) return false;
  const later = searches?.latest.filter(({ number }) => number >= searchesBefore) ?? [];
  const wasSeen = (id: RowId, before: Entry | undefined): boolean =>
    [before, table.rows.read(id, Side.pending)].some(
      (value) => value && later.some(({ query }) => query.matches(value)),
    );
  for (let at = 0; later.length > 0 && at < log.changeCount && !txn.ended; at++) {
    const step = at < changed.length ? undefined : replaced[at - changed.length]!;
    const id = step?.id ?? changed.at(at);
    if (wasSeen(id, step ? step.before.value : table.rows.read(id, Side.committed))) return false;
    if (meter.spent) yield;
  }
  return true;
}

/**
 * The entries that a call has learned something of. A refusal such as `ENTRY_EXISTS` tells as much as an answer does.
 */
function targetsSeenBy(call: Call, outcome: 'answered' | 'refused'): Target[] {
  // A write has replaced the changes that it saw, which an undo notices by itself.
  if (outcome === 'answered' && isWrite(call)) return [];
  return targetsOf(call).filter(({ key }) => key !== undefined || !passesOver(call));
}

const isWrite = ({ kind }: Call): boolean => kind === Write || kind === WriteMany || kind === Overwrite;

/** Whether the call is a take that passes over what it can't have, so that its answer says nothing of the rest. */
function passesOver(call: Call): boolean {
  const find = bodyAs(Find, call);
  if (!find) return call.kind === Claim;
  if (find.access !== Access.take || find.flags & FindFlag.ifExists) return false;
  return !call.txn!.serializable || (find.flags & (FindFlag.peek | FindFlag.scattered)) !== 0;
}
