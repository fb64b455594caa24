/// <reference lib="esnext.disposable" preserve="true" />
/** `tuplegrid/client` in Node. */
import { type ConnectOptions, connectOver } from '../client/api/connect.js';
import type { Space } from '../client/api/space.js';
import { nodePlatform } from './platform/node-platform.js';

export * from './api.js';

/** Connects to a server or a cluster. Any one node's URL is enough. */
export function connect(url: string | readonly string[], options?: ConnectOptions): Promise<Space> {
  return connectOver(nodePlatform(options?.tls), url, options);
}
