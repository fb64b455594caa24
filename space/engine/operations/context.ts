import { SpaceError, show } from '../../model/errors.js';
import type { Runtime } from '../../model/runtime.js';
import type { Id } from '../../model/values.js';
import { freeze } from '../isolation/freeze.js';
import type { LockManager } from '../isolation/lock-manager.js';
import type { Budget } from '../limits/budget.js';
import type { Slicer } from '../slicing/slicer.js';
import type { Call } from '../state/call.js';
import type { Txn } from '../state/txn.js';
import { UndoLog } from '../state/undo-log.js';
import type { Tables } from '../tables/tables.js';

/** What operations act through. */
export interface Context {
  readonly budget: Budget;
  readonly locks: LockManager;
  readonly tables: Tables;
  readonly runtime: Runtime;
  readonly slicer: Slicer;
  /** Whether entries with this routing value belong on this partition. */
  readonly owns: (routing: Id) => boolean;
  /** Begins a transaction for one call. */
  readonly beginImplicit: () => Txn;
  /** Gives the next number in the engine's order of arrival. */
  readonly nextSeq: () => number;
}

/**
 * A caller that disagrees about the cluster must not put entries on the wrong partition, or be told there that one is
 * absent.
 */
export function checkOwnership({ owns }: Context, routing: Id): void {
  if (owns(routing)) return;
  throw new SpaceError(
    'PROTOCOL_ERROR',
    `The routing value ${show(routing)} belongs to another partition; the caller disagrees about the cluster.`,
  );
}

/** Gives the call a transaction if it has none, and otherwise a log by which its locks and changes can be undone. */
export function makeReversible({ beginImplicit }: Pick<Context, 'beginImplicit'>, call: Call): Txn {
  const txn = (call.txn ??= beginImplicit());
  if (!txn.implicit) txn.noteCall((call.undo ??= new UndoLog(call.session, call.table)));
  return txn;
}

/**
 * An operation yields this at the end of each slice. One that is going to lock or change its matches freezes them
 * first, and since it may now be stopped half way, makes its work reversible.
 */
export function giveWay(context: Context, call: Call): undefined {
  if (!call.locking) return;
  freeze(call);
  makeReversible(context, call);
}
