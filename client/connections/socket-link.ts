import type { SpaceError } from '../../space/model/errors.js';
import type { Connection, Link } from '../../space/protocol/connection.js';
import { type ConnectionOptions, SocketConnection } from './socket-connection.js';

/** A link that reconnects when it is next needed. */
export abstract class ReconnectingLink implements Link {
  protected current: SocketConnection | undefined;
  #dead: Connection | undefined;

  constructor(open: SocketConnection | undefined) {
    this.current = open;
  }

  connection(): Connection {
    if (this.#dead) return this.#dead;
    if (!this.current || this.current.closed) this.current = this.open();
    return this.current;
  }

  async close(error: SpaceError): Promise<void> {
    this.#dead ??= {
      direct: false,
      minor: 0,
      closed: true,
      history: '',
      frameBytes: Infinity,
      send: (_, __, reply) => (reply.reject(error), 0),
      post() {},
    };
    await this.current?.close(error);
  }

  protected abstract open(): SocketConnection;
}

/** The link to the node at a URL. */
export class SocketLink extends ReconnectingLink {
  readonly #options: ConnectionOptions;

  constructor(options: ConnectionOptions, open?: SocketConnection) {
    super(open);
    this.#options = options;
  }

  protected open(): SocketConnection {
    const connection = new SocketConnection(this.#options);
    // The last known frame limit is carried over, because calls are split to fit it before the new handshake
    // arrives.
    connection.frameBytes = this.current?.frameBytes ?? connection.frameBytes;
    return connection;
  }
}
