import type { Deadline } from '../../model/deadlines.js';
import type { Entry, Id } from '../../model/values.js';
import type { Lock } from '../locks/lock.js';
import type { StoredRow } from '../store/store.js';
import type { Call } from './call.js';
import type { Table } from './table.js';
import type { Txn } from './txn.js';

/** What a row is to become. */
export interface Change {
  /** It is undefined when the entry is taken. */
  readonly value: Entry | undefined;
  /** A time on the wall clock, or Infinity for never. */
  readonly expiresAt: number;
  /** The entry was taken and then written, so this is a new one, which goes to the back of the order. */
  readonly replaces: boolean;
}

export const REMOVAL: Change = { value: undefined, expiresAt: Infinity, replaces: false };

export type RowLock = Lock<Txn, Call, Change>;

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
 * The place of one entry, with its lock. A row that has no committed value exists only for as long as it has a lock.
 */
export class Row implements StoredRow {
  value: Entry | undefined = undefined;
  seq = 0;
  storeData: unknown = undefined;
  lock: RowLock | undefined = undefined;
  retry: Retry | undefined = undefined;

  constructor(
    readonly table: Table,
    readonly key: Id,
  ) {}

  /** Only a locked row can have a pending value, so the lock holds it, and all other rows are a field smaller. */
  get pending(): Entry | undefined {
    return this.lock?.pending;
  }

  set pending(value: Entry | undefined) {
    if (this.lock) this.lock.pending = value;
  }

  get expiresAt(): number {
    return this.table.rows.expiryOf(this);
  }

  get backingOff(): boolean {
    return this.retry !== undefined && this.retry.slot >= 0;
  }
}
