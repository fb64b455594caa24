import { errorLogger } from './logging.js';
import type { ServeOptions } from './node/options.js';
import { type Server, startNode } from './node/start-node.js';

export type { ServeOptions, Server };

/** Starts a server in this process. */
export function serve(options?: ServeOptions): Promise<Server> {
  return startNode(options ?? {}, { logger: errorLogger(), stopped: () => {} });
}
