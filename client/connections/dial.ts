/** Opens a socket and shakes hands, trying again for a while if the node refuses or the role has moved. */
import { SpaceError, messageOf } from '../../space/model/errors.js';
import type { Timer } from '../../space/model/runtime.js';
import { ConnectionError } from '../../space/protocol/connection.js';
import { type Received, type Welcome, readWelcome, writeHandshake } from '../../space/protocol/handshake.js';
import type { ConnectionOptions } from './socket-connection.js';
import type { Socket, SocketEvents } from './transport.js';

const LONGEST_PAUSE_MS = 100;
/** How long a node that doesn't answer is waited for before others are asked whether its role has moved. */
const SECOND_THOUGHTS_MS = 250;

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
  #state: 'dialling' | 'accepted' | 'failed' = 'dialling';
  /** The socket of the present attempt. What earlier ones still report is ignored. */
  #socket: Socket | undefined;
  #timer: Timer | undefined;
  #pauseMs = 10;
  #attemptedAt = 0;
  #lastRefusal: string | undefined;
  #resolve!: (welcome: Welcome) => void;
  #reject!: (error: SpaceError) => void;

  constructor(options: ConnectionOptions, events: DialEvents) {
    const { runtime, connectTimeoutMs, redialMs } = (this.#options = options);
    this.#events = events;
    this.#redialUntil = runtime.now() + redialMs;
    this.done = new Promise((...settlers) => ([this.#resolve, this.#reject] = settlers));
    this.#deadline = runtime.setTimer(connectTimeoutMs, () => {
      // An attempt that has only just begun says less than the refusals before it.
      const silent = this.#socket && runtime.now() - this.#attemptedAt > connectTimeoutMs / 2;
      this.#giveUp((!silent && this.#lastRefusal) || `no answer in ${connectTimeoutMs} ms`);
    });
    this.#attempt();
  }

  /** Does nothing once the node has accepted. */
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
    const url = finder ? finder.url() : this.#options.url;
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
      return this.#giveUp(messageOf(error));
    }
    if (finder) this.#reconsider(url);
  }

  #reconsider(url: string): void {
    const { runtime, finder } = this.#options;
    this.#timer = runtime.setTimer(SECOND_THOUGHTS_MS, () => {
      if (finder!.url() !== url) return this.#refused(`${url} doesn't answer`);
      this.#reconsider(url);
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
      return this.cancel(new SpaceError(code, `${this.#options.url}: ${messageOf(error)}`, { retryable }));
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
    this.#lastRefusal = reason;
    if (runtime.now() + this.#pauseMs > this.#redialUntil) return this.#giveUp(reason);
    this.#timer = runtime.setTimer(this.#pauseMs, () => this.#attempt());
    this.#pauseMs = Math.min(2 * this.#pauseMs, LONGEST_PAUSE_MS);
    finder?.missed();
  }

  #endAttempt(): void {
    const socket = this.#socket;
    this.#socket = undefined;
    this.#timer?.cancel();
    socket?.destroy();
  }

  #giveUp(reason: string): void {
    const { url, finder } = this.#options;
    const advice = finder ? '' : ' Check the URL, and that the node is running.';
    this.cancel(
      new ConnectionError(`Can't reach ${url}: ${finder?.trouble() ?? reason}.${advice}`, { sent: false }),
    );
  }
}
