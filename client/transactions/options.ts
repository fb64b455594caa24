/** The options with which transactions are begun, and the settings that they become. */
import type { Isolation } from '../../space/model/modifiers.js';
import { BOOLEAN, DURATION, NAME, choice, wholeNumber } from '../../space/model/options.js';

export const DEFAULT_LEASE_MS = 60_000;
export const DEFAULT_COMMIT_TIMEOUT_MS = 30_000;
export const DEFAULT_RETRIES = 1000;

export interface BeginOptions {
  /** An id of the caller's choosing, claimed across the cluster. It makes a retry idempotent. */
  readonly id?: string;
  /** By this, `findTransaction` on the same handle finds it. */
  readonly name?: string;
  /** `REPEATABLE_READ` by default. */
  readonly isolation?: Isolation;
  /** Refuse any call that needs a second partition, with `CROSS_PARTITION`. */
  readonly local?: boolean;
  /** It is aborted after this long, unless renewed; 60,000 by default. */
  readonly lease?: number;
}

export interface TransactionOptions extends BeginOptions {
  /** How often it may be run again after a deadlock or a lost partition; 1,000 by default. */
  readonly retries?: number;
}

export const BEGIN_OPTIONS = {
  id: NAME,
  name: NAME,
  isolation: choice('READ_COMMITTED', 'REPEATABLE_READ', 'SERIALIZABLE'),
  local: BOOLEAN,
  lease: DURATION,
};

export const TRANSACTION_OPTIONS = { ...BEGIN_OPTIONS, retries: wholeNumber(0) };

/**
 * `REQUIRED` joins the surrounding transaction, or begins one. `REQUIRES_NEW` always begins one.
 * `MANDATORY` must join one. `NOT_SUPPORTED` runs outside any.
 */
export type Propagation = 'REQUIRED' | 'REQUIRES_NEW' | 'MANDATORY' | 'NOT_SUPPORTED';

export interface TransactionalOptions extends TransactionOptions {
  readonly propagation?: Propagation;
}

export const TRANSACTIONAL_OPTIONS = {
  ...TRANSACTION_OPTIONS,
  propagation: choice('REQUIRED', 'REQUIRES_NEW', 'MANDATORY', 'NOT_SUPPORTED'),
};

/** What is fixed for one attempt at a transaction. A retry gets a new `xid`, and keeps its `age`. */
export interface TransactionSettings {
  /**
   * An `owner` began it. A `guest` has resumed it from another process's token. A `singleCall` transaction stands
   * for one call that was made outside any, and no user sees it.
   */
  readonly role: 'owner' | 'guest' | 'singleCall';
  /** The internal id. */
  readonly xid: string;
  readonly chosenId: string | null;
  readonly name: string | undefined;
  /** The time at which its first attempt began. In a deadlock the youngest is the victim. */
  readonly age: number;
  readonly isolation: Isolation;
  readonly local: boolean;
  readonly leaseMs: number;
  /**
   * The names of the types that it reads with exclusive locks, because an earlier attempt deadlocked on writing them.
   */
  readonly contended: ReadonlySet<string> | undefined;
}
