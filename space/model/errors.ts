export const ERROR_CODES = [
  'INVALID_ARGUMENT',
  'INVALID_ENTRY',
  'INVALID_QUERY',
  'TYPE_CONFLICT',
  'VERSION_CONFLICT',
  'ENTRY_EXISTS',
  'ENTRY_NOT_FOUND',
  'PRECONDITION_FAILED',
  'LOCK_TIMEOUT',
  'DEADLOCK',
  'CROSS_PARTITION',
  'TRANSACTION_ABORTED',
  'TRANSACTION_ENDED',
  'TRANSACTION_EXISTS',
  'ROLLBACK_ONLY',
  'OUTCOME_UNKNOWN',
  'UNAVAILABLE',
  'LIMIT_EXCEEDED',
  'UNAUTHORIZED',
  'FORBIDDEN',
  'PROTOCOL_ERROR',
  'STORAGE_ERROR',
  'CLOSED',
  'SNAPSHOT_EXPIRED',
] as const;

export type ErrorCode = (typeof ERROR_CODES)[number];

/** What is known of how a transaction has ended. */
export type Outcome = 'active' | 'committed' | 'aborted' | 'unknown';

export interface ErrorDetails {
  retryable?: boolean;
  cause?: unknown;
  status?: Outcome;
  reason?: unknown;
  result?: unknown;
}

const RETRYABLE: ReadonlySet<ErrorCode> = new Set(['LOCK_TIMEOUT', 'DEADLOCK', 'UNAVAILABLE']);

/** The error for every failure of a space. Programs branch on `code`; the message is for people. */
export class SpaceError extends Error {
  readonly code: ErrorCode;
  /** Nothing was applied, and the same call or transaction may succeed if it is run again. */
  readonly retryable: boolean;
  /**
   * With `TRANSACTION_EXISTS`, this is the state of the transaction that has the id. With `STORAGE_ERROR`, it
   * is `unknown` if the change may have been stored after all.
   */
  declare readonly status?: Outcome;
  /** With `ROLLBACK_ONLY`: what was given to `setRollbackOnly`. */
  declare readonly reason?: unknown;
  /** With `ROLLBACK_ONLY`: what the transaction's function returned. */
  declare readonly result?: unknown;

  constructor(code: ErrorCode, message: string, details: ErrorDetails = {}) {
    const { retryable, cause, ...extra } = details;
    super(message, cause === undefined ? undefined : { cause });
    this.code = code;
    this.retryable = retryable ?? RETRYABLE.has(code);
    Object.assign(this, extra);
  }
}
SpaceError.prototype.name = 'SpaceError';

export function hasCode(error: unknown, code: ErrorCode): error is SpaceError & { code: typeof code } {
  return error instanceof SpaceError && error.code === code;
}

/** Whether the error says that a partition is away or can't keep changes, rather than anything about the call. */
export function isOutage({ code, retryable }: SpaceError): boolean {
  return code === 'STORAGE_ERROR' || (retryable && code !== 'DEADLOCK' && code !== 'LOCK_TIMEOUT');
}

export function closedError(): SpaceError {
  return new SpaceError('CLOSED', 'The space has been closed; open or connect another.');
}

export function transactionAborted(
  id: string,
  why: string,
  details?: Pick<ErrorDetails, 'retryable' | 'cause'>,
): SpaceError {
  return new SpaceError(
    'TRANSACTION_ABORTED',
    `Transaction ${show(id)} was aborted: ${why.replace(/\.$/, '')}.`,
    details,
  );
}

export function leaseRanOut(id: string): SpaceError {
  return transactionAborted(id, 'its lease ran out; give it a longer lease, or renew it');
}

export function crossPartition(id: string): SpaceError {
  return new SpaceError(
    'CROSS_PARTITION',
    `Transaction ${show(id)} is local, and this call needs a second partition. Give its entries ` +
      'one routing value and put that in templates, or drop local: true.',
  );
}

export function unexpectedCount(type: string, expected: number, actual: number): SpaceError {
  return new SpaceError(
    'PRECONDITION_FAILED',
    `Expected ${expected} of ${type} to match, but ${actual} did, so nothing was changed.`,
  );
}

export function messageOf(error: unknown): string {
  if (error instanceof Error) return error.message;
  return typeof error === 'string' ? error : show(error);
}

/** A short, single-line rendering of a user's value for a message. Never throws. */
export function show(value: unknown): string {
  switch (typeof value) {
    case 'string':
      return JSON.stringify(value.length > 80 ? `${value.slice(0, 80)}…` : value);
    case 'bigint':
      return BigInt.asIntN(256, value) === value ? `${value}n` : 'a very large bigint';
    case 'function':
      return 'a function';
    case 'symbol':
      return 'a symbol';
    case 'object': {
      if (value === null) return 'null';
      if (Array.isArray(value)) return 'an array';
      const prototype = Object.getPrototypeOf(value) as { constructor?: { name?: unknown } } | null;
      const name = prototype?.constructor?.name;
      return typeof name === 'string' && name !== 'Object'
        ? `an instance of ${name || 'a class'}`
        : 'an object';
    }
    default:
      return String(value);
  }
}

/** A broken invariant is a bug in Tuplegrid. It is not a SpaceError, so it stops the partition. */
export function invariant(condition: unknown, message: string): asserts condition {
  if (!condition) throw new Error(`Tuplegrid invariant broken: ${message}`);
}
