/** How anything talks to a partition, whether by a direct call or over a socket. */
import { SpaceError } from '../model/errors.js';
import type { Message } from './message.js';

/** Exactly one of `resolve` and `reject` is called, once. That may happen before `send` returns. */
export interface Reply<R = unknown> {
  resolve(result: R): void;
  reject(error: SpaceError): void;
  /** The node has yet to read all of this request, but is taking in bytes. It says so once a heartbeat. */
  arriving?(): void;
}

/**
 * A reply made of two functions. Use this rather than an object literal on a busy path. V8 may decide to allocate a
 * literal's instances in the old generation, where each dead one keeps its whole call alive through minor collections.
 */
export class Callbacks<R = unknown> implements Reply<R> {
  constructor(
    readonly resolve: (result: R) => void,
    readonly reject: (error: SpaceError) => void,
  ) {}
}

/** A failure of the connection, as opposed to a partition's answer. */
export class ConnectionError extends SpaceError {
  /** Whether the request may have reached the partition. */
  readonly sent: boolean;

  constructor(message: string, details: { sent: boolean; cause?: unknown }) {
    super('UNAVAILABLE', message, { cause: details.cause });
    this.sent = details.sent;
  }
}

/**
 * One session with a partition. Requests arrive in the order sent. A connection never reopens, and when
 * it ends the partition drops its types, waiting calls, subscriptions and unprepared transactions.
 */
export interface Connection {
  /** Whether arguments and results are the partition's own objects, which must be copied for callers. */
  readonly direct: boolean;
  readonly closed: boolean;
  /** The id of the partition's history. It is empty until the partition has accepted the connection. */
  readonly history: string;
  /** The minor version of the protocol that the partition speaks. It is 0 until it has accepted the connection. */
  readonly minor: number;
  /** The largest request that the partition accepts, as far as is known. */
  readonly frameBytes: number;
  /** Why the partition's answers are stalled, while it says that they are. */
  readonly stall?: string | undefined;
  /** Gives the call's id. If the partition goes silent or stalls, the call fails soon after `timeoutMs`. */
  send<A, R>(kind: Message<A, R>, args: NoInfer<A>, reply: Reply<R>, timeoutMs?: number): number;
  /** Sends a request whose answer nobody needs. */
  post<A>(kind: Message<A>, args: NoInfer<A>): void;
}

/** Whether the partition has accepted the connection. If it never has, no request on it has had any effect. */
export const wasAccepted = ({ history }: Connection): boolean => history !== '';

/** The way to one partition. */
export interface Link {
  /** The open connection, or a new one, which queues requests while it opens. */
  connection(): Connection;
  /** Ends the connection for good. Calls in flight, and later ones, fail with `error`. */
  close(error: SpaceError): Promise<void>;
}

/** How long a request that never waits for a lock may go unanswered by a silent partition. */
const PROMPT_MS = 1000;

export function ask<A, R>(
  connection: Connection,
  kind: Message<A, R>,
  args: NoInfer<A>,
  timeoutMs = PROMPT_MS,
): Promise<R> {
  return new Promise(
    (resolve, reject) => void connection.send(kind, args, new Callbacks(resolve, reject), timeoutMs),
  );
}

/** Where a partition puts its answers to one connection's requests. */
export interface ReplySink {
  /** The result has been packed by its message's layout. */
  resolve(callId: number, result: unknown): void;
  reject(callId: number, error: SpaceError): void;
  /** Says why answers are held back, so that the caller can end the calls that are past their timeouts. */
  stalled?(reason: string): void;
}

/** What a node tells a caller unasked, as a reply with the id 0. Only callers of minor version 1 or later get one. */
export interface Notice {
  /** Bytes have come in since the last heartbeat, and this is the last call id that the node has read. */
  readonly readThrough?: number;
  /** Why answers are held back. It is repeated for as long as they are. */
  readonly stalled?: string;
}

export interface Dismissible extends ReplySink {
  stalled(reason: string): void;
  /** Hangs up. `clean` promises that no request that is still unanswered has had any effect. */
  dismiss(reason: SpaceError, manner: 'clean' | 'abrupt'): void;
}

/** The serving end of a connection. A request with the id 0 gets no answer. */
export interface Endpoint {
  handle(callId: number, kind: Message, args: unknown): void;
  close(): void;
}
