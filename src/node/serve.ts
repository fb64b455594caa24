import { errorLogger } from '../platform/logging.js';
import type { ServeOptions } from './options.js';
import { type Server, startNode } from './start-node.js';

export type { ServeOptions, Server };

/** Starts a server in this process. */
export function serve(options?: ServeOptions): Promise<Server> {
  return startNode(options ?? {}, { logger: errorLogger(), stopped: () => {} });
}
