import { ERROR_CODES, type ErrorCode, type Outcome, SpaceError } from '../model/errors.js';
import * as is from './checks.js';
import {
  type ArrayLayout,
  type Fields,
  type Layout,
  type ObjectOf,
  type ValueOf,
  fields,
  unchecked,
} from './layout.js';

/** Two ends that differ in this can't talk, so it stays the same for as long as released clients must work. */
export const PROTOCOL_VERSION = 1;

/** A release raises this when it adds messages, or meanings to flags. Each end states its own in the handshake. */
export const PROTOCOL_MINOR = 1;

/** One kind of request, with the arguments `A` and the result `R`. */
export interface Message<A = unknown, R = unknown> {
  /** The number that stands for it on the wire. */
  readonly code: number;
  readonly name: string;
  /**
   * The minor version that added it. An older node refuses it, so a sender that can do without it checks this first.
   */
  readonly since: number;
  /** A socket packs the arguments, and unpacks and checks them at the other end. A direct call does neither. */
  readonly args: ArrayLayout<A>;
  /** A reply doesn't say what it answers, so whoever answers packs the result, and the connection unpacks it. */
  readonly result: Layout<R>;
}

export type ArgsOf<M> = M extends Message<infer A> ? A : never;
export type ResultOf<M> = M extends Message<unknown, infer R> ? R : never;

export interface MessageDefinition<F extends Fields, R> {
  readonly code: number;
  readonly name: string;
  readonly since?: number;
  readonly args: F;
  /** A message without one is answered with null. */
  readonly result?: Layout<R>;
}

export function message<F extends Fields, R = null>(
  definition: MessageDefinition<F, R>,
): Message<ObjectOf<F>, R> {
  const { code, name, since = 0, args, result = unchecked<R>() } = definition;
  return { code, name, since, args: fields(args), result };
}

/** The answer to a call that `Cancel` ended before it had any effect. Users never see it. */
export const CANCELLED = new SpaceError('CLOSED', 'The call was cancelled.');

const OUTCOMES: readonly Outcome[] = ['active', 'committed', 'aborted', 'unknown'];

export const errorData = fields({
  code: is.among(ERROR_CODES),
  message: is.text,
  retryable: is.boolean,
  status: is.nullable(is.among(OUTCOMES)),
});

/** What can be sent or stored of a SpaceError. */
export type ErrorData = ValueOf<typeof errorData>;

/**
 * The first release logged whatever a user's own SpaceError held, so an error that may come from a log isn't checked.
 */
export const loggedErrorData: Layout<ErrorData> = fields({
  code: unchecked<ErrorCode>(),
  message: unchecked<string>(),
  retryable: unchecked<boolean>(),
  status: unchecked<Outcome | null>(),
});

/** A participant can throw a SpaceError of its own making, whose fields may hold anything. */
export function toErrorData({ code, message, retryable, status }: SpaceError): ErrorData {
  return {
    code,
    message: message.slice(0, 8192),
    retryable: Boolean(retryable),
    status: OUTCOMES.find((outcome) => outcome === status) ?? null,
  };
}

export function fromErrorData({ code, message, retryable, status }: ErrorData): SpaceError {
  return new SpaceError(code, message, status ? { retryable, status } : { retryable });
}
