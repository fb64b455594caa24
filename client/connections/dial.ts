/** Opens a socket and shakes hands, trying again for a while if the node refuses or the role has moved. */
import { SpaceError, messageOf } from '../../space/model/errors.js';
import type { Timer } from '../../space/model/runtime.js';
import { ConnectionError } from '../../space/protocol/connection.js';
import { type Received, type Welcome, readWelcome, writeHandshake } from '../../space/protocol/handshake.js';
import type { ConnectionOptions } from './socket-connection.js';
import type { Socket, SocketEvents } from './transport.js';

const MAX_PAUSE_MS = 100;
/** How long a node that doesn't answer is waited for before others are asked whether its role has moved. */
const RECHECK_MS = 250;

/** Where a URL can come from, in the words of an error message. */
export const URL_SOURCES = {
  connect: 'the first argument of connect()',
  manager: 'the manager option of connect()',
  flag: '--url',
  peers: "the nodes' --peers",
  advertised: "that node's --advertise, or else its --host and --port",
} as const;

/** `message` and `closed` are called only after `accepted`. */
export interface DialEvents extends Omit<SocketEvents, 'opened'> {
  accepted(socket: Socket, welcome: Received<Welcome>): void;
}

export class Dialling {
  readonly done: Promise<Welcome>;
  readonly #options: ConnectionOptions;
  readonly #events: DialEvents;
  readonly #redialUntil: number;
  readonly #deadline: Timer;
  /** Each URL that has been tried, with what last went wrong there. */
  readonly #tried = new Map<string, string>();
  /** The URL of the latest attempt. */
  #url: string | undefined;
  #state: 'dialling' | 'accepted' | 'failed' = 'dialling';
  /** The socket of the present attempt. What earlier ones still report is ignored. */
  #socket: Socket | undefined;
  #timer: Timer | undefined;
  #pauseMs = 10;
  #attemptedAt = 0;
  #lastRefusal = '';
  #resolve!: (welcome: Welcome) => void;
  #reject!: (error: SpaceError) => void;

  constructor(options: ConnectionOptions, events: DialEvents) {
    const { runtime, connectTimeoutMs, redialMs } = (this.#options = options);
    this.#events = events;
    this.#redialUntil = runtime.now() + redialMs;
    this.done = new Promise((...settlers) => ([this.#resolve, this.#reject] = settlers));
    this.#deadline = runtime.setTimer(connectTimeoutMs, () => {
      // An attempt that has only just begun says less than the refusals before it, so it doesn't replace
      // their reason.
      const silent = this.#socket && runtime.now() - this.#attemptedAt > connectTimeoutMs / 2;
      if (this.#socket && (silent || !this.#tried.has(this.#url!)))
        this.#note(
          `no answer in ${silent ? connectTimeoutMs : Math.round(runtime.now() - this.#attemptedAt)} ms`,
        );
      this.#giveUp();
    });
    this.#attempt();
  }

  /** A description of what is being dialled, for error messages. */
  get target(): string {
    const { url, finder } = this.#options;
    return finder && this.#url !== undefined ? `${url} at ${this.#url}` : url;
  }

  /** Stops dialling, and rejects `done`. It does nothing once the node has accepted the connection. */
  cancel(error: SpaceError): void {
    if (this.#state !== 'dialling') return;
    this.#state = 'failed';
    this.#deadline.cancel();
    this.#endAttempt();
    this.#reject(error);
  }

  #attempt(): void {
    const { runtime, transport, finder, hello } = this.#options;
    this.#attemptedAt = runtime.now();
    const url = (this.#url = finder ? finder.url() : this.#options.url);
    if (url === undefined) return this.#refused('it has no primary');
    try {
      const socket: Socket = transport.open(url, {
        opened: () => socket.send(writeHandshake(hello)),
        message: (data) =>
          socket === this.#socket &&
          (this.#state === 'accepted' ? this.#events.message(data) : this.#greeted(data)),
        closed: (reason) =>
          socket === this.#socket &&
          (this.#state === 'accepted' ? this.#events.closed(reason) : this.#refused(reason)),
      });
      this.#socket = socket;
    } catch (error) {
      // A URL that a node passed on may be one that the platform won't open.
      this.#note(messageOf(error));
      return this.#giveUp();
    }
    if (finder) this.#recheckRole(url);
  }

  #recheckRole(url: string): void {
    const { runtime, finder } = this.#options;
    this.#timer = runtime.setTimer(RECHECK_MS, () => {
      if (finder!.url() !== url) return this.#refused('no answer');
      this.#recheckRole(url);
      finder!.missed();
    });
  }

  #greeted(data: string | Uint8Array): void {
    let welcome: Received<Welcome>;
    try {
      welcome = readWelcome(data);
      this.#options.verify(welcome);
    } catch (error) {
      const { code, retryable } = error as SpaceError;
      if (code === 'UNAVAILABLE') return this.#refused(messageOf(error).replace(/\.$/, ''));
      const origin = code === 'PROTOCOL_ERROR' ? this.#origin() : '';
      return this.cancel(new SpaceError(code, `${this.target}: ${messageOf(error)}${origin}`, { retryable }));
    }
    if (this.#state !== 'dialling') return;
    this.#state = 'accepted';
    this.#deadline.cancel();
    this.#timer?.cancel();
    this.#events.accepted(this.#socket!, welcome);
    this.#resolve(welcome);
  }

  #refused(reason: string): void {
    const { runtime, finder } = this.#options;
    this.#endAttempt();
    this.#note(reason);
    if (runtime.now() + this.#pauseMs > this.#redialUntil) return this.#giveUp();
    this.#timer = runtime.setTimer(this.#pauseMs, () => this.#attempt());
    this.#pauseMs = Math.min(2 * this.#pauseMs, MAX_PAUSE_MS);
    finder?.missed();
  }

  #endAttempt(): void {
    const socket = this.#socket;
    this.#socket = undefined;
    this.#timer?.cancel();
    socket?.destroy();
  }

  #note(reason: string): void {
    this.#lastRefusal = reason;
    if (this.#url !== undefined) this.#tried.set(this.#url, reason);
  }

  #giveUp(): void {
    const { url, finder } = this.#options;
    const attempts = [...this.#tried].map(([tried, reason]) => `${tried} (${reason})`);
    const detail = !finder
      ? ' Check the URL, and that the node is running.'
      : attempts.length > 0
        ? ` Tried ${attempts.join(', ')}.`
        : '';
    const origin = attempts.length > 0 ? this.#origin() : '';
    const message = `Can't reach ${url}: ${finder?.trouble() ?? this.#lastRefusal}.${detail}${origin}`;
    this.cancel(new ConnectionError(message, { sent: false }));
  }

  #origin(): string {
    const { source } = this.#options;
    return source === undefined ? '' : ` ${this.#tried.size > 1 ? 'Each' : 'The'} URL comes from ${source}.`;
  }
}
