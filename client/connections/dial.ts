/** Opens a socket and shakes hands, trying again for a while if the node refuses. */
import { SpaceError, messageOf } from '../../space/model/errors.js';
import type { Timer } from '../../space/model/runtime.js';
import { ConnectionError } from '../../space/protocol/connection.js';
import { type Welcome, readWelcome, writeHandshake } from '../../space/protocol/handshake.js';
import type { ConnectionOptions } from './socket-connection.js';
import type { Socket, SocketEvents } from './transport.js';

export interface Dialling {
  readonly done: Promise<Welcome>;
  /** Does nothing once the node has accepted. */
  cancel(error: SpaceError): void;
}

/** `message` and `closed` are called only after `accepted`. */
export interface DialEvents extends Omit<SocketEvents, 'opened'> {
  accepted(socket: Socket, welcome: Welcome): void;
}

export function dial(options: ConnectionOptions, events: DialEvents): Dialling {
  const { url, runtime, transport, connectTimeoutMs } = options;
  const redialUntil = runtime.now() + options.redialMs;
  let state: 'dialling' | 'accepted' | 'failed' = 'dialling';
  let socket: Socket | undefined;
  let pause: Timer | undefined;
  let pauseMs = 10;
  let resolve!: (welcome: Welcome) => void;
  let reject!: (error: SpaceError) => void;
  const done = new Promise<Welcome>((...settlers) => ([resolve, reject] = settlers));

  const unreachable = (reason: string): ConnectionError =>
    new ConnectionError(`Can't reach ${url}: ${reason}. Check the URL, and that the node is running.`, {
      sent: false,
    });
  const deadline = runtime.setTimer(connectTimeoutMs, () =>
    cancel(unreachable(`no answer in ${connectTimeoutMs} ms`)),
  );

  function cancel(error: SpaceError): void {
    if (state !== 'dialling') return;
    state = 'failed';
    deadline.cancel();
    pause?.cancel();
    socket?.destroy();
    reject(error);
  }

  function greeted(data: string | Uint8Array): void {
    let welcome: Welcome;
    try {
      welcome = readWelcome(data);
      options.verify(welcome);
    } catch (error) {
      const { code, retryable } = error as SpaceError;
      return cancel(new SpaceError(code, `${url}: ${messageOf(error)}`, { retryable }));
    }
    state = 'accepted';
    deadline.cancel();
    events.accepted(socket!, welcome);
    resolve(welcome);
  }

  function refused(reason: string): void {
    if (runtime.now() + pauseMs > redialUntil) return cancel(unreachable(reason));
    pause = runtime.setTimer(pauseMs, attempt);
    pauseMs = Math.min(2 * pauseMs, 200);
  }

  function attempt(): void {
    socket = transport.open(url, {
      opened: () => socket!.send(writeHandshake(options.hello)),
      message: (data) =>
        state === 'accepted' ? events.message(data) : state === 'dialling' && greeted(data),
      closed: (reason) =>
        state === 'accepted' ? events.closed(reason) : state === 'dialling' && refused(reason),
    });
  }

  try {
    attempt();
  } catch (error) {
    // A URL that a node passed on may be one that the platform won't open.
    cancel(unreachable(messageOf(error)));
  }
  return { done, cancel };
}
