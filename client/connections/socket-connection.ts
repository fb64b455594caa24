/** The calling end of one session over a WebSocket: dialling, batching, heartbeats and overdue calls. */
import { ChurnMap } from '../../space/model/churn-map.js';
import { type SpaceError, messageOf } from '../../space/model/errors.js';
import { DEFAULT_LIMITS, exceeded } from '../../space/model/limits.js';
import type { Runtime, Timer } from '../../space/model/runtime.js';
import { Decoder, Encoder, detached } from '../../space/protocol/codec.js';
import {
  type Connection,
  ConnectionError,
  type Notice,
  type Reply,
} from '../../space/protocol/connection.js';
import { type Hello, type Welcome, readGoodbye } from '../../space/protocol/handshake.js';
import { CANCELLED, type Message, errorData, fromErrorData } from '../../space/protocol/message.js';
import { PieceJoiner } from '../../space/protocol/pieces.js';
import { Cancel } from '../../space/protocol/session-messages.js';
import { DEAD_AFTER_BEATS, HEARTBEAT_MS } from '../../space/protocol/timing.js';
import { Dialling } from './dial.js';
import type { Socket, Transport } from './transport.js';

const TICK_MS = 250;
const TICKS_PER_BEAT = HEARTBEAT_MS / TICK_MS;
/** A call is given up this long after its own timeout, and only if the node has missed a heartbeat or is stalled. */
const OVERDUE_TICKS = 5;
/** A stall counts as over when the node has sent no notice of it for this long. */
const STALL_TICKS = 6;
/** Sending part of a burst early lets both ends work at once. */
const CALLS_PER_FRAME = 32;
/** A node decodes a frame in one step, so calls that come to more than this don't share one. */
const MAX_SHARED_FRAME_BYTES = 2 * 1024 * 1024;
/** A frame is a flat list, in which each request is a call id, a message code and the arguments. */
const VALUES_PER_REQUEST = 3;
/** While the socket holds this much, calls wait here. */
const SEND_BUFFER_BYTES = 4 * 1024 * 1024;
const CLOSE_TIMEOUT_MS = 500;

/** Finds the node that has a role, such as a partition's primary, which moves between nodes. */
export interface Finder {
  /** Returns the URL of the node that has the role, or undefined while none is known. */
  url(): string | undefined;
  /** Says why no node has the role, if that is known. */
  trouble(): string | undefined;
  /** Called when the node doesn't answer, so the role may have moved. */
  missed(): void;
}

export interface ConnectionOptions {
  /** If there is a `finder`, this is only a name for error messages. */
  readonly url: string;
  /** The flag or option that the URL came from, for messages. */
  readonly source?: string | undefined;
  readonly finder?: Finder;
  readonly hello: Hello;
  readonly transport: Transport;
  readonly runtime: Runtime;
  /** How long a node may take to answer. */
  readonly connectTimeoutMs: number;
  /** How long to go on trying a node that refuses. */
  readonly redialMs: number;
  /**
   * Throws if the node isn't the one that was meant. The code `UNAVAILABLE` says that it is worth trying
   * again.
   */
  verify(welcome: Welcome): void;
  /** Called when the connection couldn't be made, or has ended other than by `close`. */
  failed?(error: SpaceError): void;
}

/** A call that awaits its answer. It is a class for the same reason as `Callbacks`. */
class Pending {
  constructor(
    readonly kind: Message,
    readonly reply: Reply,
    readonly dueTick: number,
  ) {}
}

export class SocketConnection implements Connection {
  readonly direct = false;
  history = '';
  minor = 0;
  frameBytes = DEFAULT_LIMITS.frameBytes;
  stall: string | undefined;
  /** Resolves when the node has accepted the connection, and rejects if it refuses or can't be reached. */
  readonly ready: Promise<Welcome>;
  readonly #options: ConnectionOptions;
  readonly #encoder = new Encoder();
  readonly #decoder = new Decoder();
  readonly #joiner = new PieceJoiner();
  readonly #pending = new ChurnMap<number, Pending>();
  readonly #dialling: Dialling;
  #socket: Socket | undefined;
  #failure: SpaceError | undefined;
  #hungUp: (() => void) | undefined;

  /** The requests that are yet to be sent, in the flat form of a frame. */
  #outbox: unknown[] = [];
  #flushScheduled = false;
  #drainTimer: Timer | undefined;
  #lastId = 0;
  #lastSentId = 0;

  #ticker: Timer | undefined;
  #tick = 0;
  #heardAtTick = 0;
  #stalledAtTick = 0;
  #received = 0;

  constructor(options: ConnectionOptions) {
    this.#options = options;
    this.#dialling = new Dialling(options, {
      accepted: (socket, { history, minor, frameBytes = this.frameBytes }) => {
        [this.#socket, this.history, this.minor, this.frameBytes] = [socket, history, minor, frameBytes];
        this.#scheduleTick();
        this.#flush();
      },
      message: (data) => this.#receive(data),
      closed: (reason) => (this.#hungUp ? this.#hungUp() : this.abandon(reason)),
    });
    this.ready = this.#dialling.done;
    this.ready.catch((error: SpaceError) => this.#fail(error));
  }

  get closed(): boolean {
    return this.#failure !== undefined;
  }

  send<A, R>(kind: Message<A, R>, args: A, reply: Reply<R>, timeoutMs = Infinity): number {
    if (this.#failure) {
      reply.reject(this.#errorFor(Infinity));
      return 0;
    }
    const callId = ++this.#lastId;
    this.#pending.set(callId, new Pending(kind, reply, this.#tick + timeoutMs / TICK_MS + OVERDUE_TICKS));
    this.#enqueue(callId, kind, args);
    return callId;
  }

  post<A>(kind: Message<A>, args: A): void {
    if (!this.#failure) this.#enqueue(0, kind, args);
  }

  /** Sends what is queued, and hangs up. */
  async close(error: SpaceError): Promise<void> {
    const socket = this.#failure ? undefined : this.#socket;
    this.#flush();
    this.#fail(error);
    if (!socket) return;
    await new Promise<void>((resolve) => {
      const timer = this.#options.runtime.setTimer(CLOSE_TIMEOUT_MS, () => socket.destroy());
      this.#hungUp = () => (timer.cancel(), resolve());
      socket.close();
    });
  }

  /** Hangs up at once. Calls that have been sent may or may not have had their effect. */
  abandon(reason: string): void {
    if (this.#failure) return;
    this.#socket?.destroy();
    this.#fail(
      new ConnectionError(`The connection to ${this.#dialling.target} was lost: ${reason}.`, { sent: true }),
    );
  }

  #enqueue(callId: number, kind: Message, args: unknown): void {
    if (this.#outbox.push(callId, kind.code, kind.args.pack(args)) === VALUES_PER_REQUEST * CALLS_PER_FRAME)
      return this.#flush();
    if (this.#flushScheduled) return;
    this.#flushScheduled = true;
    this.#options.transport.defer(this.#scheduledFlush);
  }

  readonly #scheduledFlush = (): void => {
    this.#flushScheduled = false;
    this.#flush();
  };

  #flush(): void {
    const socket = this.#socket;
    if (!socket || this.#failure || this.#drainTimer) return;
    const queued = this.#outbox;
    const size = VALUES_PER_REQUEST * CALLS_PER_FRAME;
    this.#outbox = [];
    for (let at = 0; at < queued.length; at += size) {
      if (socket.buffered > SEND_BUFFER_BYTES) {
        this.#outbox = at === 0 ? queued : queued.slice(at).concat(this.#outbox);
        this.#drainTimer = this.#options.runtime.setTimer(
          2,
          () => ((this.#drainTimer = undefined), this.#flush()),
        );
        return;
      }
      this.#transmit(socket, queued.length <= size ? queued : queued.slice(at, at + size));
    }
  }

  #transmit(socket: Socket, requests: unknown[]): void {
    let bytes: Uint8Array | undefined;
    try {
      bytes = this.#encoder.encode(requests);
    } catch {
      // Values were checked when the call was made, so only their size can be at fault.
    }
    const shared = requests.length > VALUES_PER_REQUEST;
    if (bytes && bytes.length <= Math.min(this.frameBytes, shared ? MAX_SHARED_FRAME_BYTES : Infinity)) {
      for (let at = requests.length - VALUES_PER_REQUEST; at >= 0; at -= VALUES_PER_REQUEST)
        this.#lastSentId = Math.max(this.#lastSentId, requests[at] as number);
      return socket.send(socket.buffered > 0 ? detached(bytes) : bytes);
    }
    this.#encoder.restart();
    if (shared) {
      for (let at = 0; at < requests.length; at += VALUES_PER_REQUEST)
        this.#transmit(socket, requests.slice(at, at + VALUES_PER_REQUEST));
      return;
    }
    const callId = requests[0] as number;
    this.#take(callId)?.reject(exceeded('frameBytes', this.frameBytes, 'The size of the call', 'split it'));
  }

  #receive(data: string | Uint8Array): void {
    if (this.#failure) return;
    this.#heardAtTick = this.#tick;
    try {
      if (typeof data === 'string') return this.#goodbye(readGoodbye(data));
      const frame = this.#joiner.add(data);
      const replies = frame ? this.#decoder.decode(frame) : [];
      for (let at = 0; at < replies.length; at += 2) {
        const callId = replies[at] as number;
        const content = replies[at + 1];
        if (callId > 0) {
          this.#resolve(callId, content);
        } else if (callId === 0) {
          this.#notice(content ?? {});
        } else {
          const error = content === null ? CANCELLED : fromErrorData(errorData.unpack(content));
          this.#take(-callId)?.reject(error);
        }
      }
    } catch (error) {
      this.abandon(`it sent a malformed frame (${messageOf(error)})`);
    }
  }

  /**
   * Resolves a call. If its result is malformed, this throws and the call stays pending, to fail with the
   * connection.
   */
  #resolve(callId: number, packed: unknown): void {
    const pending = this.#pending.get(callId);
    if (!pending) return;
    const result = pending.kind.result.unpack(packed);
    this.#pending.delete(callId);
    pending.reply.resolve(result);
  }

  #notice({ readThrough, stalled }: Notice): void {
    // A request that is still queued here counts too, since what is arriving may be the parts that were posted for it.
    if (typeof readThrough === 'number' && readThrough < this.#lastId) {
      for (const callId of this.#pending.keys())
        if (callId > readThrough) this.#pending.get(callId)?.reply.arriving?.();
    }
    if (typeof stalled === 'string') {
      [this.stall, this.#stalledAtTick] = [stalled, this.#tick];
      this.#failOverdue(stalled);
    }
  }

  #take(callId: number): Reply | undefined {
    const pending = this.#pending.get(callId);
    this.#pending.delete(callId);
    return pending?.reply;
  }

  #scheduleTick(): void {
    this.#ticker = this.#options.runtime.setTimer(TICK_MS, () => {
      this.#scheduleTick();
      this.#watch(this.#socket!);
    });
  }

  #watch(socket: Socket): void {
    if (socket.received !== this.#received)
      [this.#received, this.#heardAtTick] = [socket.received, this.#tick];
    const silence = ++this.#tick - this.#heardAtTick;
    if (silence >= DEAD_AFTER_BEATS * TICKS_PER_BEAT) return this.abandon('it has gone silent');
    // The client sends heartbeats of its own. On a slow link the node's pings are stuck behind its replies,
    // so pongs alone wouldn't show that the client is alive.
    if (this.#tick % TICKS_PER_BEAT === 0 && socket.buffered === 0) this.#transmit(socket, []);
    if (this.#tick - this.#stalledAtTick > STALL_TICKS) this.stall = undefined;
    if (silence <= TICKS_PER_BEAT + 1) return;
    this.#options.finder?.missed();
    this.#failOverdue(`${this.#dialling.target} has stopped answering.`);
  }

  #failOverdue(message: string): void {
    for (const callId of this.#pending.keys()) {
      if ((this.#pending.get(callId)?.dueTick ?? Infinity) > this.#tick) continue;
      const reply = this.#take(callId)!;
      this.post(Cancel, { callId });
      // Even a request that is still queued here counts as sent, because it will go out later.
      reply.reject(new ConnectionError(message, { sent: true }));
    }
  }

  #goodbye({ reason, clean }: { reason: string; clean: boolean }): void {
    this.#socket!.destroy();
    this.#fail(
      new ConnectionError(`The connection to ${this.#dialling.target} was ended by the node: ${reason}`, {
        sent: !clean,
      }),
    );
  }

  #fail(error: SpaceError): void {
    if (this.#failure) return;
    this.#failure = error;
    if (error.code !== 'CLOSED') this.#options.failed?.(error);
    this.#dialling.cancel(error);
    this.#ticker?.cancel();
    this.#drainTimer?.cancel();
    this.#outbox = [];
    for (const callId of this.#pending.keys()) this.#take(callId)!.reject(this.#errorFor(callId));
  }

  #errorFor(callId: number): SpaceError {
    const failure = this.#failure!;
    const unsent = failure instanceof ConnectionError && failure.sent && callId > this.#lastSentId;
    return unsent ? new ConnectionError(failure.message, { sent: false }) : failure;
  }
}
