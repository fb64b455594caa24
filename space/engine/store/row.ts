import type { Deadline } from '../../model/deadlines.js';
import type { Entry, Id } from '../../model/values.js';
import type { Lock } from '../locking/lock.js';
import type { Table } from './table.js';

/** What a row is to become. */
export interface Change {
  /** Undefined when the entry is taken. */
  readonly value: Entry | undefined;
  /** A time on the wall clock, or Infinity for never. */
  readonly expiresAt: number;
  /** The entry was taken and then written, so this is a new one: it goes to the back of the order. */
  readonly replaces: boolean;
}

export const REMOVAL: Change = { value: undefined, expiresAt: Infinity, replaces: false };

/** Like a `Retry`, it is due at a time on the wall clock, so a restart or a backup finds it due at the same moment. */
export interface Lease extends Deadline {
  readonly row: Row;
}

/** The workers' failed attempts at an entry. It is backing off for as long as this deadline is set. */
export interface Retry extends Deadline {
  readonly row: Row;
  attempts: number;
  /** Its latest attempt ended with the loss of the worker. */
  abandoned?: boolean;
  /** How many attempts failed through no fault of the entry's. They only lengthen its pause, and aren't stored. */
  excused?: number;
}

/** The place of one entry. A row with no committed value exists only for as long as it has a lock. */
export class Row {
  /** The committed value. */
  value: Entry | undefined = undefined;
  lock: Lock | undefined = undefined;
  lease: Lease | undefined = undefined;
  retry: Retry | undefined = undefined;
  /** The place in the table's order, given when the row gets a value, committed or pending. */
  seq = 0;

  constructor(
    readonly table: Table,
    readonly key: Id,
  ) {}

  get pending(): Entry | undefined {
    return this.lock?.change?.value;
  }

  get backingOff(): boolean {
    return this.retry !== undefined && this.retry.slot >= 0;
  }
}
