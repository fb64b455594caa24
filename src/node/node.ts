/** What the two kinds of node, fixed and replicated, are given and give. */
import type { Dialler } from '../../client/connections/discovery.js';
import type { Link } from '../../space/protocol/connection.js';
import type { Logger } from '../../space/server/logger.js';
import type { ServeOptions } from './options.js';

export interface NodeContext {
  readonly options: ServeOptions;
  readonly logger: Logger;
  dialler(key: string): Dialler;
  /** The node has stopped serving, and must be closed. */
  failed(error: unknown): void;
}

export interface RunningNode {
  readonly url: string;
  /** New links to all partitions, for a handle with this key. */
  links(key: string): Link[];
  close(): Promise<void>;
}
