import type { Logger } from '../space/server/logger.js';

const warn = (fields: object, message: string): void =>
  process.emitWarning(`${message} ${JSON.stringify(fields)}`, 'TuplegridWarning');

/** For a space inside someone else's program: only what its operator must know, as process warnings. */
export const warningLogger: Logger = { info() {}, warn, error: warn };

/** For a server inside someone else's program. What a client does wrong is that client's to hear. */
export const errorLogger: Logger = { info() {}, warn() {}, error: warn };
