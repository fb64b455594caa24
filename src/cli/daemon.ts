import { destination, pino } from 'pino';
import { messageOf } from '../../space/model/errors.js';
import type { Logger } from '../../space/model/logger.js';
import { systemRuntime } from '../../space/model/runtime.js';
import { RateLimitedLogger } from '../../space/server/rate-limited-logger.js';
import { VERSION } from './version.js';

/** While stderr takes no writes, this much of the log waits, and the rest is dropped. */
const BACKLOG_BYTES = 1024 * 1024;

/**
 * Returns a logger that writes JSON lines to stderr. Stdout is kept for the line that says the daemon is
 * ready.
 */
export function daemonLogger(): Logger {
  const stderr = destination({ dest: 2, sync: true, maxLength: BACKLOG_BYTES });
  // A log on a full disk must not stop the node, and there is nowhere left to report it.
  stderr.on('error', () => {});
  // The stream retries its backlog only when it is given a line that fits, and an empty line always fits.
  stderr.on('drop', () => stderr.write(''));
  const logger = new RateLimitedLogger(pino({ base: { pid: process.pid } }, stderr), systemRuntime);
  process.on('exit', () => logger.flush());
  return logger;
}

/**
 * Says that a server is ready, with `about` in the log, and closes it on SIGINT or SIGTERM. A second signal
 * ends the process at once.
 */
export function runUntilSignalled(
  server: { url: string; close(): Promise<void> },
  logger: Logger,
  about: { role: string },
): void {
  const stop = (signal: string): void => {
    process.off('SIGINT', stop).off('SIGTERM', stop);
    logger.info({ signal }, 'stopping');
    server.close().catch((error: unknown) => {
      logger.error({ error: messageOf(error) }, 'could not stop cleanly');
      process.exitCode = 1;
    });
  };
  process.on('SIGINT', stop).on('SIGTERM', stop);
  logger.info({ version: VERSION, node: process.version, ...about, url: server.url }, 'started');
  console.log(`listening ${server.url}`);
}
