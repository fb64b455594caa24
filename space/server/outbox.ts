/**
 * The replies to one connection, batched into frames. They stay here unencoded while the client isn't reading, and
 * while the connection rests. A reply that is too heavy for one step is sent in fragments, and the rest wait behind it.
 */
import type { WebSocket } from 'ws';
import { SpaceError, messageOf } from '../model/errors.js';
import { Encoder, detached } from '../protocol/codec.js';
import type { Notice } from '../protocol/connection.js';
import { piecesOf, piecesOfPart } from '../protocol/pieces.js';
import { type Steps, encodeInSteps } from './large-frame.js';
import { type Pace, STEP_WEIGHT, weightUpTo } from './pace.js';

/** A frame holds up to this many entries, and fewer once they have proved large. */
const MAX_PER_FRAME = 256;
const EARLY_FLUSH_REPLIES = 24;
const FRAME_BYTES = 1024 * 1024;

export interface OutboxOptions {
  readonly socket: WebSocket;
  readonly pace: Pace;
  readonly bufferBytes: number;
  /** Called when a reply couldn't be sent. The outbox has then closed. */
  readonly failed: (error: SpaceError) => void;
}

export class Outbox {
  /**
   * Whether the socket's send buffer is too full. The socket is then paused, and nothing more is written to
   * it.
   */
  congested = false;
  /** Whether the client has asked for large frames to be sent in pieces. */
  inPieces = false;
  readonly #socket: WebSocket;
  readonly #pace: Pace;
  #bufferBytes: number;
  readonly #failed: (error: SpaceError) => void;
  readonly #encoder = new Encoder();
  /** The queued replies, flat as on the wire: a call id, negated for an error, and then its content. */
  #replies: unknown[] = [];
  #entries = 0;
  #perFrame = 8;
  #flushScheduled = false;
  /** The large reply that is being sent, which comes before all of `#replies`. */
  #large: Steps | undefined;
  #midFrame = false;
  #closed = false;
  /** What `flushAll` is to call when all has been sent. */
  #flushed: (() => void) | undefined;

  constructor({ socket, pace, bufferBytes, failed }: OutboxOptions) {
    this.#socket = socket;
    this.#pace = pace;
    this.#bufferBytes = bufferBytes;
    this.#failed = failed;
  }

  /** Whether every reply has been given to the socket. */
  get empty(): boolean {
    return this.#replies.length === 0 && !this.#large;
  }

  /** Whether the socket is full or in the middle of a frame, so that not even a heartbeat can be sent. */
  get occupied(): boolean {
    return this.congested || this.#midFrame;
  }

  /** Whether `flushAll` is still at work. */
  get finishing(): boolean {
    return this.#flushed !== undefined;
  }

  add(signedId: number, content: unknown): void {
    if (this.#closed || this.#flushed) return;
    if (!this.#flushScheduled) process.nextTick(this.#scheduledFlush);
    this.#flushScheduled = true;
    this.#replies.push(signedId, content);
    if ((this.#entries += entriesIn(content)) >= this.#perFrame) this.flush();
  }

  /** Sends replies until none is left, the socket is full or the connection has to rest. */
  flush(): void {
    if (!this.empty && this.#maySend) this.#sendQueued();
    const flushed = this.#flushed;
    if (!flushed || !this.empty) return;
    this.close();
    flushed();
  }

  /**
   * Called after each frame of requests. Many replies are sent at once, so that both ends have work. A few
   * are kept, to share a frame with the replies to any other frames that arrived in the same tick.
   */
  flushIfWorthwhile(): void {
    if (this.#replies.length >= 2 * EARLY_FLUSH_REPLIES) this.flush();
  }

  readonly #scheduledFlush = (): void => {
    this.#flushScheduled = false;
    this.flush();
  };

  /**
   * Takes no more replies, sends those that it has however full the socket is, and then closes and calls `flushed`.
   * This must precede a goodbye, which may tell the client that its unanswered requests had no effect.
   */
  flushAll(flushed: () => void): void {
    this.#flushed = flushed;
    this.#bufferBytes = Infinity;
    this.congested = false;
    this.flush();
  }

  /** Sends a heartbeat, which may carry a notice. The outbox must not be `occupied`. */
  beat(notice?: Notice): void {
    this.#send(notice ? [0, notice] : []);
  }

  close(): void {
    this.#closed = true;
    this.#replies = [];
    this.#large = this.#flushed = undefined;
  }

  get #maySend(): boolean {
    return !this.#closed && !this.congested && !this.#pace.resting;
  }

  #sendQueued(): void {
    const queued = this.#replies;
    let from = 0;
    this.#entries = 0;
    do {
      if (this.#large) this.#sendFragment(this.#large);
      else from = this.#sendFrame(queued, from);
      if (this.#closed) return;
      if (this.#socket.bufferedAmount >= this.#bufferBytes) {
        this.congested = true;
        this.#socket.pause();
      }
    } while ((this.#large || from < queued.length) && this.#maySend);
    if (from > 0) this.#replies = from === queued.length ? [] : queued.slice(from);
  }

  /** Sends the replies that fit in one frame, or takes up a large one. Returns the place of the next reply. */
  #sendFrame(queued: unknown[], from: number): number {
    let to = from;
    let entries = 0;
    let weight = 0;
    for (; to < queued.length && entries < this.#perFrame; to += 2) {
      const own = weightUpTo(queued[to + 1], STEP_WEIGHT - weight);
      if (weight + own > STEP_WEIGHT) break;
      weight += own;
      entries += entriesIn(queued[to + 1]);
    }
    if (to === from) {
      this.#large = encodeInSteps(this.#encoder, queued.slice(from, from + 2));
      this.#perFrame = 1;
      return from + 2;
    }
    const bytes = this.#send(to - from === queued.length ? queued : queued.slice(from, to));
    this.#perFrame = Math.max(
      1,
      Math.min(2 * this.#perFrame, MAX_PER_FRAME, (entries * FRAME_BYTES) / bytes),
    );
    this.#pace.spend(weight);
    return to;
  }

  #sendFragment(large: Steps): void {
    try {
      const { value: fragment, done: last = false } = large.next();
      if (last) this.#large = undefined;
      if (fragment) {
        this.#midFrame = !last;
        if (this.inPieces) for (const piece of piecesOfPart(fragment, { last })) this.#socket.send(piece);
        else this.#socket.send(fragment, { fin: last });
      }
      this.#pace.spend(STEP_WEIGHT);
    } catch (cause) {
      this.#fail(cause);
    }
  }

  #send(replies: unknown[]): number {
    try {
      const bytes = this.#encoder.encode(replies);
      // A frame that has to queue may be kept for long, so it gets a buffer of its own.
      const frame = this.#socket.bufferedAmount > 0 ? detached(bytes) : bytes;
      if (this.inPieces) for (const piece of piecesOf(frame)) this.#socket.send(piece);
      else this.#socket.send(frame);
      return bytes.length;
    } catch (cause) {
      this.#fail(cause);
      return Infinity;
    }
  }

  #fail(cause: unknown): void {
    this.close();
    // The client would take a goodbye for the rest of the frame.
    if (this.#midFrame) this.#socket.terminate();
    this.#failed(
      new SpaceError('LIMIT_EXCEEDED', `A result was too large to send (${messageOf(cause)}); use iterate.`),
    );
  }
}

const entriesIn = (content: unknown): number => (Array.isArray(content) ? 1 + content.length : 1);
