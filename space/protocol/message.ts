import { ERROR_CODES, type ErrorCode, type Outcome, SpaceError } from '../model/errors.js';
import * as is from './checks.js';

/** Ends that differ in this can't talk, so it stays for as long as released clients must work. */
export const PROTOCOL_VERSION = 1;

/** Raised by a release that adds messages, or meanings to flags. Each end says its own in the handshake. */
export const PROTOCOL_MINOR = 1;

/** One kind of request: its code on the wire, its positional arguments `A` and its result `R`. */
export interface Message<A extends unknown[] = unknown[], R = unknown> {
  readonly code: number;
  readonly name: string;
  readonly arity: number;
  /** The minor version that added it. It is sent only to a node that has announced at least that. */
  readonly since: number;
  /** Checks arguments that came from another process. */
  readonly check: is.Check<A>;
  /** Never set: it carries the type. */
  readonly result?: R;
}

export type ArgsOf<M> = M extends Message<infer A> ? A : never;
export type ResultOf<M> = M extends Message<unknown[], infer R> ? R : never;

export function message<A extends unknown[], R>(
  code: number,
  name: string,
  checks: is.Checks<A>,
  { since = 0 } = {},
): Message<A, R> {
  return { code, name, arity: checks.length, since, check: is.tuple(checks) };
}

/** The answer to a call that `Cancel` ended before it had any effect. Callers never see it. */
export const CANCELLED = new SpaceError('CLOSED', 'The call was cancelled.');

export type ErrorData = [code: ErrorCode, message: string, retryable: boolean, status: Outcome | null];

export const errorData = is.tuple<ErrorData>([
  is.among(ERROR_CODES),
  is.text,
  is.boolean,
  is.nullable(is.among(['active', 'committed', 'aborted', 'unknown'])),
]);

export function toErrorData({ code, message, retryable, status }: SpaceError): ErrorData {
  return [code, message.slice(0, 8192), retryable, status ?? null];
}

export function fromErrorData([code, message, retryable, status]: ErrorData): SpaceError {
  return new SpaceError(code, message, status ? { retryable, status } : { retryable });
}
