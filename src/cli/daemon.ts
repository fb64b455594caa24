import { destination, pino } from 'pino';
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
    void server.close();
  };
  process.on('SIGINT', stop).on('SIGTERM', stop);
  console.log(`listening ${server.url}`);
}
