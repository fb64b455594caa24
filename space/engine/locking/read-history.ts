/**
 * What a transaction's calls have looked at, from the first of its changes that may yet be undone. A call that
 * spans partitions can fail after it has changed some of them. Meanwhile a guest's call, or a read that was waiting
 * for a match, may have seen that work. The transaction must then abort, or it could commit something that rests on it.
 */
import type { Entry, Id } from '../../model/values.js';
import * as messages from '../../protocol/data-messages.js';
import type { ArgsOf } from '../../protocol/message.js';
import type { Call } from '../call.js';
import type { Session } from '../session.js';
import type { Table } from '../store/table.js';
import { type Target, targetsOf } from './targets.js';
import type { UndoLog } from './undo-log.js';

const { Access, Claim, Find, FindFlag, Overwrite, Write, WriteMany } = messages;

/** At least this many calls are remembered. An undo from before them must assume that its work was seen. */
const REMEMBERED_CALLS = 1000;

interface Read {
  readonly targets: readonly Target[];
  readonly session: Session;
  /** Set for one partition's share of a call that spans several. */
  readonly share: UndoLog | undefined;
}

/** For each changed key of a table, the values that it had before and after. */
type ChangedValues = Map<Table, Map<Id, Entry[]>>;

export class ReadHistory {
  readonly #reads: Read[] = [];
  #forgotten = 0;

  /** How many calls have been added. */
  get length(): number {
    return this.#forgotten + this.#reads.length;
  }

  /** A refusal such as `ENTRY_EXISTS` tells its caller as much as an answer does. */
  add(call: Call, outcome: 'answered' | 'refused'): void {
    if (outcome === 'answered' && onlyChanges(call)) return;
    const targets = targetsOf(call).map((target) =>
      target.key === undefined ? target : { table: target.table, key: target.key },
    );
    this.#reads.push({ targets, session: call.session, share: call.undoable ? call.undo : undefined });
    if (this.#reads.length === 2 * REMEMBERED_CALLS)
      this.#forgotten += this.#reads.splice(0, REMEMBERED_CALLS).length;
  }

  /** Whether a later call may have seen these changes. The failed call's own later requests have been undone by now. */
  hasSeen(log: UndoLog, session: Session): boolean {
    if (log.readsBefore === this.length || !log.hasChanges) return false;
    if (log.readsBefore < this.#forgotten) return true;
    const changed = changedValues(log);
    return this.#reads
      .slice(log.readsBefore - this.#forgotten)
      .filter((read) => !(read.session === session && read.share?.reverted))
      .some(({ targets }) => targets.some((target) => covers(target, changed)));
  }
}

/**
 * Whether all that the call has learned is of entries that it has changed, which an undo notices by itself.
 * A take by template is such a call, since it passes over what it can't have.
 */
function onlyChanges({ kind, args }: Call): boolean {
  if (kind !== Find) return kind === Write || kind === WriteMany || kind === Overwrite || kind === Claim;
  const [, , , , access, flags] = args as ArgsOf<typeof Find>;
  return access === Access.take && (flags & FindFlag.ifExists) === 0;
}

function changedValues({ steps }: UndoLog): ChangedValues {
  const changed: ChangedValues = new Map();
  for (const { row, before, after } of steps) {
    if (!after) continue;
    const byKey = changed.get(row.table) ?? new Map<Id, Entry[]>();
    const values = [(before ?? row).value, after.value].filter((value) => value !== undefined);
    changed.set(row.table, byKey.set(row.key, [...(byKey.get(row.key) ?? []), ...values]));
  }
  return changed;
}

function covers(target: Target, changed: ChangedValues): boolean {
  const byKey = changed.get(target.table);
  if (!byKey) return false;
  if (target.key !== undefined) return byKey.has(target.key);
  for (const values of byKey.values()) if (values.some(target.query.matches)) return true;
  return false;
}
