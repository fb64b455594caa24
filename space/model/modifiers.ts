/** What a read sees of other transactions, and which lock it keeps. */
export const ReadModifiers = Object.freeze({
  /** Waits for writers. In a transaction, keeps writers out until it ends. */
  REPEATABLE_READ: 'REPEATABLE_READ',
  /** Like `REPEATABLE_READ`, and keeps locking readers out too. Needs a transaction. */
  EXCLUSIVE_READ_LOCK: 'EXCLUSIVE_READ_LOCK',
  /** Sees the last committed value, and takes no lock. */
  READ_COMMITTED: 'READ_COMMITTED',
  /** Sees the latest value, committed or not, and takes no lock. */
  DIRTY_READ: 'DIRTY_READ',
} as const);
export type ReadModifiers = keyof typeof ReadModifiers;

/** What a write expects to find under the entry's id. */
export const WriteModifiers = Object.freeze({
  UPDATE_OR_WRITE: 'UPDATE_OR_WRITE',
  /** Fails with `ENTRY_EXISTS` if there is an entry. */
  WRITE_ONLY: 'WRITE_ONLY',
  /** Fails with `ENTRY_NOT_FOUND` if there is none. */
  UPDATE_ONLY: 'UPDATE_ONLY',
} as const);
export type WriteModifiers = keyof typeof WriteModifiers;

export type Isolation = 'READ_COMMITTED' | 'REPEATABLE_READ' | 'SERIALIZABLE';
