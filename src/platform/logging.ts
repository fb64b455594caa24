import type { SpaceError } from '../../space/model/errors.js';
import { systemRuntime } from '../../space/model/runtime.js';
import type { Logger } from '../../space/model/logger.js';
import { RateLimitedLogger } from '../../space/server/rate-limited-logger.js';

const emit = (fields: object, message: string): void =>
  process.emitWarning(`${message} ${JSON.stringify(fields)}`, 'TuplegridWarning');

/** For a space inside someone else's program: only what its operator must know, as process warnings. */
export function warningLogger(): Logger {
  const limited = new RateLimitedLogger({ info: emit, warn: emit, error: emit }, systemRuntime);
  return { info() {}, warn: limited.warn.bind(limited), error: limited.error.bind(limited) };
}

/** For a server inside someone else's program. What a client does wrong is that client's to hear. */
export function errorLogger(): Logger {
  return { ...warningLogger(), warn() {} };
}

/** A connection that a node or a manager made to another node has failed. Only one that is away mends by itself. */
export function logPeerFailure(logger: Logger, { code, message }: SpaceError): void {
  if (code === 'UNAVAILABLE') logger.warn({ error: message }, 'a peer is out of reach');
  else if (code === 'PROTOCOL_ERROR') logger.error({ error: message }, 'a peer disagrees about the cluster');
  else logger.error({ code, error: message }, 'a peer refuses this node');
}
