/** The interfaces that the two kinds of node, fixed and replicated, have in common. */
import type { Dialler } from '../../client/connections/discovery.js';
import type { Budget } from '../../space/engine/limits/budget.js';
import type { Link } from '../../space/protocol/connection.js';
import type { Listener } from '../../space/server/listener.js';
import type { Logger } from '../../space/model/logger.js';
import type { Service } from '../../space/server/socket-session.js';
import type { ServeOptions } from './options.js';

export interface NodeContext {
  readonly options: ServeOptions;
  readonly logger: Logger;
  readonly budget: Budget;
  dialler(key: string): Dialler;
  /** Opens the node's port, with its access rules and limits. */
  listen(service: Service, port: number): Promise<Listener>;
  /** Called when the node has stopped serving, and must be closed. */
  failed(error: unknown): void;
}

export interface RunningNode {
  readonly url: string;
  /** Opens new links to all partitions, for a handle with this key. */
  links(key: string): Link[];
  close(): Promise<void>;
}
