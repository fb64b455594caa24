/** The serving end of one WebSocket: handshake, checks on all that comes in, and backpressure. */
import type { Socket } from 'node:net';
import type { WebSocket } from 'ws';
import { type ErrorCode, SpaceError, messageOf, show } from '../model/errors.js';
import type { Limits } from '../model/limits.js';
import type { Logger } from '../model/logger.js';
import { MESSAGES } from '../protocol/catalogue.js';
import { Decoder } from '../protocol/codec.js';
import type { Dismissible, Endpoint } from '../protocol/connection.js';
import { type Welcome, readHello, writeGoodbye, writeHandshake } from '../protocol/handshake.js';
import { CANCELLED, errorData, toErrorData } from '../protocol/message.js';
import { asReadOnly } from '../protocol/read-only.js';
import { DEAD_AFTER_BEATS } from '../protocol/timing.js';
import type { Access } from './access.js';
import { Outbox } from './outbox.js';
import { Pace } from './pace.js';

/** Serving a byte of a request takes this many times as long as decoding it. */
const SERVING_WEIGHT = 6;

/** A caller that hasn't shown a token yet can't make the node buffer more than this. */
const HELLO_BYTES = 16 * 1024;
/**
 * How many silent heartbeats the node allows a client whose own heartbeats are stuck behind requests that the
 * node has stopped reading. The only sign of life is then that replies drain, which the operating system may
 * show only once in a megabyte.
 */
const BLOCKED_DEAD_AFTER_BEATS = 60;

/** The errors of a call that an operator should know of. The others are ordinary answers, for the caller alone. */
const REFUSALS = new Set<ErrorCode>(['PROTOCOL_ERROR', 'FORBIDDEN', 'LIMIT_EXCEEDED', 'TYPE_CONFLICT']);

export interface Service {
  welcome(): Welcome;
  accept(key: string, replies: Dismissible): Endpoint;
}

export interface SocketSessionOptions {
  readonly socket: WebSocket;
  readonly stream: Socket;
  readonly service: Service;
  readonly logger: Logger;
  readonly access: Access;
  readonly limits: Limits;
  /** Runs a task once other connections have had their turn. It is `setImmediate` by default. */
  readonly soon?: (task: () => void) => void;
}

export class SocketSession implements Dismissible {
  readonly #options: SocketSessionOptions;
  readonly #socket: WebSocket;
  readonly #pace: Pace;
  readonly #outbox: Outbox;
  readonly #decoder = new Decoder();
  #endpoint: Endpoint | undefined;
  #greeted = false;
  #readOnly = false;
  #takesNotices = false;
  #ended = false;

  /** The frames that are yet to be served. */
  readonly #inbox: Buffer[] = [];
  /**
   * The frame that is being served, flat as on the wire: a call id, a message code and arguments for each
   * request.
   */
  #requests: unknown[] = [];
  #next = 0;
  /** Each request counts as an equal share of its frame's size. */
  #requestBytes = 0;

  #silentBeats = 0;
  /** The stream's progress in each direction, as it was at the last heartbeat. */
  #bytesRead = 0;
  #bytesSent = '';
  #lastCallId = 0;
  #pongDue = false;

  constructor(options: SocketSessionOptions) {
    const { socket, stream, logger, limits, soon = setImmediate } = (this.#options = options);
    this.#socket = socket;
    this.#pace = new Pace({ soon, pause: () => socket.pause(), resume: () => this.#resume() });
    this.#outbox = new Outbox({
      socket,
      pace: this.#pace,
      bufferBytes: limits.sendBufferBytes,
      failed: (error) => this.#replyLost(error),
    });
    socket.on('message', (data: Buffer, isBinary) => this.#receive(data, isBinary));
    socket.on('error', (error) => {
      logger.warn({ address: stream.remoteAddress, error: error.message }, 'dropped a connection');
      // Nothing more can be sent on the socket, though it may stay open for a while.
      this.#stopServing();
    });
    socket.on('pong', () => (this.#pongDue = false));
    socket.on('close', () => this.end());
    // A client that has hung up must not be given an entry while the closing handshake runs.
    stream.on('end', () => this.end());
    stream.on('drain', () => {
      if (!this.#outbox.congested) return;
      this.#outbox.congested = false;
      this.#resume();
    });
    let bytesBeforeHandshake = 0;
    const limitBytesBeforeHandshake = ({ length }: Buffer): void => {
      if (!this.#greeted && (bytesBeforeHandshake += length) <= HELLO_BYTES) return;
      stream.off('data', limitBytesBeforeHandshake);
      if (this.#greeted) return;
      logger.warn({ address: stream.remoteAddress }, 'dropped a connection that sent no handshake');
      this.end();
    };
    stream.on('data', limitBytesBeforeHandshake);
  }

  resolve(callId: number, result: unknown): void {
    this.#outbox.add(callId, result);
  }

  reject(callId: number, error: SpaceError): void {
    if (REFUSALS.has(error.code)) {
      const { logger, stream } = this.#options;
      logger.warn(
        { address: stream.remoteAddress, code: error.code, error: error.message },
        'refused a request',
      );
    }
    this.#outbox.add(-callId, error === CANCELLED ? null : errorData.pack(toErrorData(error)));
  }

  stalled(reason: string): void {
    // The notice must not overtake an answer, or the client would give up a call that is done.
    this.#outbox.flush();
    if (this.#takesNotices && !this.#ended && this.#outbox.empty && !this.#outbox.occupied)
      this.#outbox.beat({ stalled: reason });
  }

  /**
   * Sends a heartbeat, or drops a client that has been silent for too long. A client counts as alive if it
   * sends anything, or if it reads anything while it is behind with its reading.
   */
  beat(): void {
    const { stream, logger } = this.#options;
    const sent = this.#outbox.occupied ? bytesSent(stream) : '';
    const heard = stream.bytesRead !== this.#bytesRead;
    this.#silentBeats = (heard || sent !== this.#bytesSent) && this.#endpoint ? 0 : this.#silentBeats + 1;
    [this.#bytesRead, this.#bytesSent] = [stream.bytesRead, sent];
    const blocked = this.#endpoint && this.#held && stream.readableLength >= stream.readableHighWaterMark;
    if (this.#silentBeats >= (blocked ? BLOCKED_DEAD_AFTER_BEATS : DEAD_AFTER_BEATS)) {
      logger.warn({ address: stream.remoteAddress }, 'dropped a connection that had gone silent');
      return this.end();
    }
    if (!this.#endpoint || this.#ended || this.#outbox.occupied) return;
    // A browser answers pings even in a sleeping tab, but its scripts can only see frames.
    // There is one ping at a time, because `ws` ends a socket whose pongs pile up behind a long upload.
    if (!this.#pongDue) this.#socket.ping();
    this.#pongDue = true;
    this.#outbox.beat(heard && this.#takesNotices ? { readThrough: this.#lastCallId } : undefined);
  }

  /**
   * Serves no more requests, sends the replies that are due and then a goodbye, and starts to close the socket. A
   * client that doesn't hang up in turn is dropped by `beat`.
   */
  dismiss(reason: SpaceError, manner: 'clean' | 'abrupt'): void {
    if (this.#ended) return;
    this.#ended = true;
    this.#pace.renew();
    this.#outbox.flushAll(() => this.#sayGoodbye(reason, manner));
    this.#closeEndpoint();
  }

  /**
   * Whether the socket is sending its last replies, or is in its closing handshake. Destroying it now could lose what
   * the client hasn't read yet.
   */
  get closing(): boolean {
    return this.#outbox.finishing || this.#socket.readyState === this.#socket.CLOSING;
  }

  end(): void {
    this.#pace.renew();
    this.#outbox.flush();
    this.#stopServing();
    this.#socket.terminate();
  }

  /** Whether requests have to wait. The socket is then paused, so that they don't pile up here. */
  get #held(): boolean {
    return this.#outbox.congested || this.#pace.resting;
  }

  #sayGoodbye(reason: SpaceError, manner: 'clean' | 'abrupt'): void {
    this.#stopServing();
    this.#socket.resume();
    this.#socket.send(writeGoodbye(reason, manner));
    this.#socket.close(reason.code === 'UNAVAILABLE' ? 1001 : 1002);
  }

  #stopServing(): void {
    this.#ended = true;
    this.#outbox.close();
    this.#closeEndpoint();
  }

  #closeEndpoint(): void {
    this.#endpoint?.close();
    this.#endpoint = undefined;
  }

  #receive(data: Buffer, isBinary: boolean): void {
    if (this.#ended) return;
    if (!this.#endpoint) return this.#greet(isBinary ? undefined : data.toString());
    if (!isBinary)
      return this.#refuse(new SpaceError('PROTOCOL_ERROR', 'Only the handshake may be a text frame.'));
    this.#inbox.push(data);
    this.#serve();
  }

  #greet(text: string | undefined): void {
    const { service, access, limits } = this.#options;
    try {
      const { key, token, minor, pieces } = readHello(text);
      this.#takesNotices = minor >= 1;
      this.#outbox.inPieces = pieces === true;
      this.#readOnly = access.grantFor(token) === 'read';
      const welcome = { ...service.welcome(), frameBytes: limits.frameBytes };
      this.#endpoint = service.accept(key, this);
      this.#greeted = true;
      this.#socket.send(writeHandshake(welcome));
    } catch (error) {
      this.#refuse(error);
    }
  }

  #serve(): void {
    try {
      while (this.#endpoint && !this.#held) {
        if (this.#next < this.#requests.length) {
          this.#serveOne(this.#endpoint);
          this.#pace.spend(SERVING_WEIGHT * this.#requestBytes);
        } else {
          this.#outbox.flushIfWorthwhile();
          const frame = this.#inbox.shift();
          [this.#requests, this.#next] = [frame ? this.#decoder.decode(frame) : [], 0];
          if (!frame) break;
          this.#requestBytes = Math.ceil((3 * frame.length) / (this.#requests.length || 3));
          this.#pace.spend(frame.length);
        }
      }
    } catch (error) {
      this.#refuse(error);
    }
  }

  /**
   * Serves the next request. Bad arguments fail only their call; a frame that can't be parsed ends the
   * connection.
   */
  #serveOne(endpoint: Endpoint): void {
    const callId = this.#requests[this.#next++];
    const code = this.#requests[this.#next++];
    let args = this.#requests[this.#next++];
    if (!Number.isSafeInteger(callId) || (callId as number) < 0 || args === undefined) {
      throw new Error('it is not a run of call id, message code and arguments');
    }
    if (callId !== 0) this.#lastCallId = callId as number;
    let kind = MESSAGES.get(code);
    try {
      if (!kind) throw new SpaceError('PROTOCOL_ERROR', `No request has the code ${show(code)}.`);
      args = kind.args.unpack(args);
      if (this.#readOnly) kind = asReadOnly(kind, args);
    } catch (error) {
      if (!(error instanceof SpaceError) || (callId === 0 && error.code !== 'FORBIDDEN')) throw error;
      return callId === 0 ? undefined : this.reject(callId as number, error);
    }
    endpoint.handle(callId as number, kind, args);
  }

  #resume(): void {
    this.#outbox.flush();
    this.#serve();
    if (!this.#held) this.#socket.resume();
  }

  /** This goodbye replaces any that was waiting for the reply, which might have promised that none was lost. */
  #replyLost(error: SpaceError): void {
    this.#logRefusal(error);
    this.#sayGoodbye(error, 'abrupt');
  }

  /** Tells the client why it is refused, and hangs up. */
  #refuse(cause: unknown): void {
    const error =
      cause instanceof SpaceError
        ? cause
        : new SpaceError('PROTOCOL_ERROR', `Malformed frame: ${messageOf(cause).slice(0, 200)}.`);
    this.#logRefusal(error);
    this.dismiss(error, 'abrupt');
  }

  #logRefusal({ message }: SpaceError): void {
    const { logger, stream } = this.#options;
    logger.warn({ address: stream.remoteAddress, error: message }, 'refused a connection');
  }
}

interface Handle {
  readonly writeQueueSize?: number;
  /** The TCP handle below a TLS one. */
  readonly _parent?: Handle;
}

/**
 * Returns a text that changes whenever the stream has sent any bytes. `writableLength` falls only when a
 * whole write is done, so the handle's queue is included to show the progress of a large write.
 */
function bytesSent(stream: Socket): string {
  const { _handle: handle } = stream as { _handle?: Handle | null };
  return `${stream.bytesWritten - stream.writableLength} ${(handle?._parent ?? handle)?.writeQueueSize}`;
}
