import type { SpaceError } from '../../space/model/errors.js';
import type { Connection, Link } from '../../space/protocol/connection.js';
import { type ConnectionOptions, SocketConnection } from './socket-connection.js';

/** The link to a node at a URL. It reconnects when it is next needed. */
export class SocketLink implements Link {
  readonly #options: ConnectionOptions;
  #current: SocketConnection | undefined;
  #dead: Connection | undefined;

  constructor(options: ConnectionOptions, open?: SocketConnection) {
    this.#options = options;
    this.#current = open;
  }

  connection(): Connection {
    if (this.#dead) return this.#dead;
    if (!this.#current || this.#current.closed) this.#current = new SocketConnection(this.#options);
    return this.#current;
  }

  async close(error: SpaceError): Promise<void> {
    this.#dead ??= {
      direct: false,
      closed: true,
      history: '',
      send: (_, __, reply) => (reply.reject(error), 0),
      post() {},
    };
    await this.#current?.close(error);
  }
}
