/** Puts a handle under the rules that a node applies to a WebSocket with a read-only token. */
import type { SpaceError } from '../../space/model/errors.js';
import type { Connection, Link, Reply } from '../../space/protocol/connection.js';
import type { Message } from '../../space/protocol/message.js';
import { asReadOnly } from '../../space/protocol/read-only.js';

export function readOnlyLink(link: Link): Link {
  return { connection: () => readOnly(link.connection()), close: (error) => link.close(error) };
}

function readOnly(connection: Connection): Connection {
  const allowed = (kind: Message, args: unknown, reply?: Reply<never>): Message | undefined => {
    try {
      return asReadOnly(kind, args);
    } catch (error) {
      return void reply?.reject(error as SpaceError);
    }
  };
  return {
    direct: connection.direct,
    get closed() {
      return connection.closed;
    },
    get history() {
      return connection.history;
    },
    get minor() {
      return connection.minor;
    },
    get frameBytes() {
      return connection.frameBytes;
    },
    send(kind, args, reply, timeoutMs) {
      const sent = allowed(kind, args, reply);
      return sent ? connection.send(sent, args, reply as Reply, timeoutMs) : 0;
    },
    post(kind, args) {
      const sent = allowed(kind, args);
      if (sent) connection.post(sent, args);
    },
  };
}
