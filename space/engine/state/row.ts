import type { Deadline } from '../../model/deadlines.js';
import type { Entry, Id } from '../../model/values.js';
import type { Lock } from '../locks/lock.js';
import { type RowId, Side } from '../store/store.js';
import type { Call } from './call.js';
import type { Table } from './table.js';
import type { Txn } from './txn.js';
import type { UndoLog } from './undo-log.js';

/** How a change relates to the entry that is there. */
export interface ChangeKind {
  /** The entry was taken and then written, so this is a new one, which goes to the back of the order. */
  readonly replaces: boolean;
  /** Only the expiry changes, so subscribers aren't told. */
  readonly renews: boolean;
}

/** What a row is to become. */
export interface Change extends ChangeKind {
  /** It is undefined when the entry is taken. */
  readonly value: Entry | undefined;
  /** A time on the wall clock, or Infinity for never. */
  readonly expiresAt: number;
}

export const REMOVAL: Change = { value: undefined, expiresAt: Infinity, replaces: false, renews: false };

/** What a lock knows of its owner's change. The new value is the row's pending one, and a removal has none. */
export interface PendingChange extends ChangeKind {
  /** The log of the call that made it, if that call may be undone. */
  readonly by: UndoLog | undefined;
}

export type RowLock = Lock<Txn, Call, PendingChange>;

/** The workers' attempts at an entry. It is backing off for as long as this deadline, on the wall clock, is set. */
export interface Retry extends Deadline {
  readonly row: Row;
  attempts: number;
  /** Its latest attempt ended with the loss of the worker. */
  abandoned?: boolean;
  /** How many attempts failed through no fault of the entry's. They only lengthen its pause, and aren't stored. */
  excused?: number;
}

/**
 * A row of the store as an object, with its lock. It lasts only until the end of the step, unless calls queue for it or
 * workers have tried it, so whatever outlasts a step keeps the row's id instead. `row-objects.ts` has the rules.
 */
export class Row {
  lock: RowLock | undefined = undefined;
  retry: Retry | undefined = undefined;
  /** Whether it is listed to be looked at when the step ends. */
  listed = false;
  /** Its values as they were last decoded or set, or null if they have to be read. */
  knownValue: Entry | undefined | null = null;
  knownPending: Entry | undefined | null = null;

  constructor(
    readonly table: Table,
    readonly id: RowId,
    /** What the store has as the row's tag for as long as this object stands for it. */
    readonly tag: number,
  ) {}

  /** The committed value. Values are never changed in place, so results and events can share them. */
  get value(): Entry | undefined {
    return this.knownValue === null ? (this.knownValue = this.#read(Side.committed)) : this.knownValue;
  }

  get pending(): Entry | undefined {
    if (!this.lock?.change) return undefined;
    return this.knownPending === null ? (this.knownPending = this.#read(Side.pending)) : this.knownPending;
  }

  /** This and `hasPending` decode nothing. */
  get hasValue(): boolean {
    return this.knownValue === null
      ? this.table.rows.has(this.id, Side.committed)
      : this.knownValue !== undefined;
  }

  get hasPending(): boolean {
    return this.knownPending === null
      ? this.table.rows.has(this.id, Side.pending)
      : this.knownPending !== undefined;
  }

  /** The change that its lock's owner has made, in full. */
  get change(): Change | undefined {
    const change = this.lock?.change;
    if (!change) return undefined;
    const expiresAt = this.table.rows.expiryOf(this.id, Side.pending);
    return { value: this.pending, expiresAt, replaces: change.replaces, renews: change.renews };
  }

  get key(): Id {
    return this.table.rows.keyOf(this.id);
  }

  get seq(): number {
    return this.table.rows.seqOf(this.id);
  }

  get expiresAt(): number {
    return this.table.rows.expiryOf(this.id, Side.committed);
  }

  /** Whether its lease has run out. It stays until its holders have ended, and no other transaction may join them. */
  get expired(): boolean {
    return this.table.rows.wasTakenAsExpired(this.id) || this.table.isOverdue(this.id);
  }

  get backingOff(): boolean {
    return this.retry !== undefined && this.retry.slot >= 0;
  }

  #read(side: Side): Entry | undefined {
    this.table.shared.objects.list(this);
    return this.table.rows.read(this.id, side);
  }
}
