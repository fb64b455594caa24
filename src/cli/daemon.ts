import { destination, pino } from 'pino';
import { messageOf } from '../../space/model/errors.js';
import type { Logger } from '../../space/server/logger.js';

/** JSON lines on stderr. Stdout is for the ready line alone. */
export function daemonLogger(): Logger {
  return pino({ base: { pid: process.pid } }, destination({ dest: 2, sync: true }));
}

/** Says that a server is ready, and closes it on SIGINT or SIGTERM. A second signal ends the process at once. */
export function runUntilSignalled(server: { url: string; close(): Promise<void> }, logger: Logger): void {
  const stop = (signal: string): void => {
    process.off('SIGINT', stop).off('SIGTERM', stop);
    logger.info({ signal }, 'stopping');
    server.close().catch((error: unknown) => {
      logger.error({ error: messageOf(error) }, 'could not stop cleanly');
      process.exitCode = 1;
    });
  };
  process.on('SIGINT', stop).on('SIGTERM', stop);
  console.log(`listening ${server.url}`);
}
