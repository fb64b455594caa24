/** Everything that a client can make a node hold is bounded by one of these. docs/limits.md explains each. */
import { SpaceError } from './errors.js';
import { type Rules, checkOptions, wholeNumber } from './options.js';
import { MAX_DEPTH } from './values.js';

/**
 * Counts are for each partition, and sizes are in bytes. A call that would exceed a limit fails with
 * `LIMIT_EXCEEDED`.
 */
export interface Limits {
  readonly entryBytes: number;
  readonly entryDepth: number;
  /** How many conditions a template may have. Each value of a `oneOf` counts as one. */
  readonly templateTerms: number;
  readonly resultEntries: number;
  readonly resultBytes: number;
  readonly types: number;
  readonly waiters: number;
  readonly subscriptions: number;
  /** How far a subscriber may fall behind before it is told of a gap. */
  readonly queuedEvents: number;
  readonly queuedEventBytes: number;
  readonly transactions: number;
  /** What one transaction or call may change. */
  readonly transactionEntries: number;
  readonly transactionBytes: number;
  /** How many snapshots may be open. Those that a handle asks for together count as one. */
  readonly snapshots: number;
  /** How much a snapshot may keep of the values that have changed since it was taken. Past this, it expires. */
  readonly snapshotBytes: number;
  /** The largest WebSocket frame or HTTP body that a node accepts. */
  readonly frameBytes: number;
  /** While this much is waiting to be sent to a client, its requests are left unread. */
  readonly sendBufferBytes: number;
  readonly connections: number;
  /** The memory that entries and their indexes take. The default follows the machine or the container. */
  readonly memoryBytes: number;
}

const MIB = 1024 * 1024;

export const DEFAULT_LIMITS: Limits = {
  entryBytes: 16 * MIB,
  entryDepth: 64,
  templateTerms: 100_000,
  resultEntries: 1_000_000,
  resultBytes: 256 * MIB,
  types: 10_000,
  waiters: 100_000,
  subscriptions: 100_000,
  queuedEvents: 50_000,
  queuedEventBytes: 64 * MIB,
  transactions: 100_000,
  transactionEntries: 5_000_000,
  transactionBytes: 1024 * MIB,
  snapshots: 1000,
  snapshotBytes: 1024 * MIB,
  frameBytes: 64 * MIB,
  sendBufferBytes: 4 * MIB,
  connections: 10_000,
  memoryBytes: Infinity,
};

/** The upper bounds keep a frame, and a batch in the log, within what a buffer can hold. */
const RULES: Rules = {
  ...Object.fromEntries(Object.keys(DEFAULT_LIMITS).map((name) => [name, wholeNumber(1)])),
  entryDepth: wholeNumber(1, MAX_DEPTH),
  resultBytes: wholeNumber(1, 1024 * MIB),
  transactionBytes: wholeNumber(1, 1024 * MIB),
  frameBytes: wholeNumber(4096, 1024 * MIB),
  sendBufferBytes: wholeNumber(64 * 1024),
};

export function toLimits(call: string, given: Partial<Limits> = {}): Limits {
  checkOptions(`${call} limits`, given, RULES);
  return {
    ...DEFAULT_LIMITS,
    ...Object.fromEntries(Object.entries(given).filter(([, value]) => value !== undefined)),
  };
}

export function exceeded(name: keyof Limits, limit: number, what: string, advice: string): SpaceError {
  return new SpaceError(
    'LIMIT_EXCEEDED',
    `${what} is past the limit ${name} (${limit}); ${advice}, or raise the limit.`,
  );
}

/**
 * Whether the error says that the node is full, so that the call itself is not at fault. The message has to
 * be searched, because nothing else in the error names the limit.
 */
export function isFullNode({ code, message }: SpaceError): boolean {
  return (
    code === 'LIMIT_EXCEEDED' && /^[^"]* is past the limit (memoryBytes|waiters|transactions) /.test(message)
  );
}
