/**
 * The replies to one connection, batched into frames. While the client isn't reading they stay here
 * unencoded, where each is only a reference to what the partition holds anyway.
 */
import type { WebSocket } from 'ws';
import { SpaceError, messageOf } from '../model/errors.js';
import { Encoder, detached } from '../protocol/codec.js';
import type { Notice } from '../protocol/connection.js';
import { piecesOf } from '../protocol/pieces.js';

/** A frame holds up to this many entries, and fewer once they have proved large. */
const MAX_PER_FRAME = 256;
const EARLY_FLUSH_REPLIES = 24;
const FRAME_BYTES = 1024 * 1024;

export class Outbox {
  /**
   * Whether the socket's send buffer is too full. The socket is then paused, and nothing more is written to
   * it.
   */
  congested = false;
  /** Whether the client has asked for large frames to be sent in pieces. */
  inPieces = false;
  readonly #socket: WebSocket;
  readonly #bufferBytes: number;
  readonly #failed: (error: SpaceError) => void;
  readonly #encoder = new Encoder();
  /** The queued replies, flat as on the wire: a call id, negated for an error, and then its content. */
  #replies: unknown[] = [];
  #entries = 0;
  #perFrame = 8;
  #flushScheduled = false;
  #closed = false;

  constructor(socket: WebSocket, bufferBytes: number, failed: (error: SpaceError) => void) {
    this.#socket = socket;
    this.#bufferBytes = bufferBytes;
    this.#failed = failed;
  }

  add(signedId: number, content: unknown): void {
    if (this.#closed) return;
    if (!this.#flushScheduled) process.nextTick(this.#scheduledFlush);
    this.#flushScheduled = true;
    this.#replies.push(signedId, content);
    if ((this.#entries += entriesIn(content)) >= this.#perFrame) this.flush();
  }

  flush(): void {
    if (this.#replies.length > 0 && !this.congested) this.#sendQueued(this.#bufferBytes);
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
   * Sends all replies, however full the socket is. This must precede a goodbye, which may tell the client
   * that its unanswered requests had no effect.
   */
  flushAll(): void {
    this.#sendQueued(Infinity);
  }

  drained(): void {
    this.congested = false;
    this.flush();
  }

  /** Sends a heartbeat, which may carry a notice. */
  beat(notice?: Notice): void {
    this.#send(notice ? [0, notice] : []);
  }

  close(): void {
    this.#closed = true;
    this.#replies = [];
  }

  #sendQueued(bufferBytes: number): void {
    const queued = this.#replies;
    this.#replies = [];
    this.#entries = 0;
    for (let from = 0, to = 0; from < queued.length && !this.#closed; from = to) {
      let entries = 0;
      for (; to < queued.length && entries < this.#perFrame; to += 2) entries += entriesIn(queued[to + 1]);
      const bytes = this.#send(to - from === queued.length ? queued : queued.slice(from, to));
      this.#perFrame = Math.max(
        1,
        Math.min(2 * this.#perFrame, MAX_PER_FRAME, (entries * FRAME_BYTES) / bytes),
      );
      if (this.#closed || this.#socket.bufferedAmount < bufferBytes) continue;
      this.congested = true;
      this.#socket.pause();
      this.#replies = queued.slice(to);
      return;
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
      this.close();
      this.#failed(
        new SpaceError(
          'LIMIT_EXCEEDED',
          `A result was too large to send (${messageOf(cause)}); use iterate.`,
        ),
      );
      return Infinity;
    }
  }
}

const entriesIn = (content: unknown): number => (Array.isArray(content) ? 1 + content.length : 1);
