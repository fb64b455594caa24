import type { SpaceError } from '../../space/model/errors.js';
import { systemRuntime } from '../../space/model/runtime.js';
import type { Logger } from '../../space/model/logger.js';
import { RateLimitedLogger } from '../../space/server/rate-limited-logger.js';

const emit = (fields: object, message: string): void =>
  process.emitWarning(`${message} ${JSON.stringify(fields)}`, 'TuplegridWarning');

/**
 * The logger for a space inside someone else's program. It emits only warnings and errors, as process
 * warnings.
 */
export function warningLogger(): Logger {
  const limited = new RateLimitedLogger({ info: emit, warn: emit, error: emit }, systemRuntime);
  return { info() {}, warn: limited.warn.bind(limited), error: limited.error.bind(limited) };
}

/**
 * The logger for a server inside someone else's program. It emits only errors, since warnings are mostly
 * about a client's mistakes, which that client is told of.
 */
export function errorLogger(): Logger {
  return { ...warningLogger(), warn() {} };
}

/**
 * Logs a failed connection from a node or a manager to another node. Only an unreachable peer may recover by
 * itself, so the other causes are logged as errors.
 */
export function logPeerFailure(logger: Logger, { code, message }: SpaceError): void {
  if (code === 'UNAVAILABLE') logger.warn({ error: message }, 'a peer is out of reach');
  else if (code === 'PROTOCOL_ERROR') logger.error({ error: message }, 'a peer disagrees about the cluster');
  else logger.error({ code, error: message }, 'a peer refuses this node');
}
