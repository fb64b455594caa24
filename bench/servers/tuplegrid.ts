/** Opens a space for a row, either embedded in this process or on servers of its own. */
import { type ConnectOptions, type OpenOptions, type Space, connect, openSpace } from 'tuplegrid';
import type { Context } from '../measure/context.js';
import { freePorts } from '../processes/free-ports.js';
import { type ServerOptions, type TuplegridServer, startServer } from './tuplegrid-server.js';

/** A space, and the servers that hold its entries. An embedded space has no servers. */
export interface Deployment {
  readonly space: Space;
  readonly servers: readonly TuplegridServer[];
}

export async function embeddedSpace(context: Context, options?: OpenOptions): Promise<Deployment> {
  const space = await openSpace(options);
  context.defer(() => space.close());
  return { space, servers: [] };
}

/** Starts a server for each partition, and connects to the first. */
export async function remoteSpace(
  context: Context,
  { partitions = 1, flags = [] }: ServerOptions & { readonly partitions?: number } = {},
): Promise<Deployment> {
  const urls = (await freePorts(partitions)).map((port) => `ws://127.0.0.1:${port}`);
  const servers = await Promise.all(
    urls.map((_, index) =>
      startServer(context, { flags: ['--partition', String(index), '--peers', urls.join(), ...flags] }),
    ),
  );
  return connectTo(context, servers);
}

/** Opens a new connection to servers that are running, by way of the first. */
export async function connectTo(
  context: Context,
  servers: readonly TuplegridServer[],
  options?: ConnectOptions,
): Promise<Deployment> {
  const space = await connect(firstOf(servers).url, options);
  context.defer(() => space.close());
  return { space, servers };
}

export function firstOf([server]: readonly TuplegridServer[]): TuplegridServer {
  if (!server) throw new Error('the space has no server');
  return server;
}
