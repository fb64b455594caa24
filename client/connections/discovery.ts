/**
 * Turns one node's URL into links to all partitions, and makes sure that the nodes agree about the cluster.
 */
import { isSameAddress } from '../../space/model/address.js';
import { SpaceError, closedError, hasCode, show } from '../../space/model/errors.js';
import { within } from '../../space/model/runtime.js';
import type { Link } from '../../space/protocol/connection.js';
import type { Welcome } from '../../space/protocol/handshake.js';
import { URL_SOURCES } from './dial.js';
import { Directory } from './directory.js';
import { PrimaryLink } from './primary-link.js';
import { type ConnectionOptions, SocketConnection } from './socket-connection.js';
import { SocketLink } from './socket-link.js';

/** How long a call waits for a node that is restarting. */
const REDIAL_MS = 1000;
/** How long `connect` waits to hear whether the other nodes agree. They are checked again at each use. */
const PROBE_MS = 1000;

/**
 * The connection options that are the same for every node. `source` says where the caller's URLs came from.
 */
export type Dialler = Omit<ConnectionOptions, 'url' | 'verify' | 'redialMs' | 'finder'>;

export interface Topology {
  readonly links: readonly Link[];
  /** What is known of the nodes. Only a replicated cluster has a directory. */
  readonly directory?: Directory;
  /** For a fixed cluster, the URL in use for each partition. */
  readonly urls: readonly string[];
  /** The list of peers that the nodes report. It is empty for a node that stands alone. */
  readonly peers: readonly string[];
}

/** Checks a WebSocket URL, and returns it in its standard spelling, with the path and query that it had. */
export function checkUrl(call: string, given: unknown): string {
  const url = typeof given === 'string' && URL.canParse(given) ? new URL(given) : undefined;
  if (url && (url.protocol === 'ws:' || url.protocol === 'wss:') && url.hash === '' && url.password === '') {
    return url.pathname === '/' && url.search === '' ? url.href.replace(/\/$/, '') : url.href;
  }
  throw new SpaceError(
    'INVALID_ARGUMENT',
    `${call}: ${show(given)} is not a URL like "ws://127.0.0.1:7420".`,
  );
}

/**
 * Returns a check that a node is the given partition of the cluster of `peers`, or with null, a manager of
 * it.
 */
export function expecting(partition: number | null, peers: readonly string[]): (welcome: Welcome) => void {
  const role = (index: number | null, list: readonly string[]): string =>
    `${index === null ? 'a manager' : `partition ${index}`} of ${list.length === 0 ? 'a single node' : `[${list.join(', ')}]`}`;
  return (welcome) => {
    const samePeers =
      welcome.peers.length === peers.length &&
      peers.every((url, at) => isSameAddress(url, welcome.peers[at]!));
    if (welcome.partition === partition && samePeers) return;
    throw new SpaceError(
      'PROTOCOL_ERROR',
      `The nodes disagree about the cluster: this one should be ${role(partition, peers)}, but says that it is ` +
        `${role(welcome.partition, welcome.peers)}. Start every node with the same --peers, and its own --partition.`,
    );
  };
}

export function linkTo(
  dialler: Dialler,
  url: string,
  partition: number,
  peers: readonly string[],
  open?: SocketConnection,
): SocketLink {
  return new SocketLink({ ...dialler, url, redialMs: REDIAL_MS, verify: expecting(partition, peers) }, open);
}

export async function discover(dialler: Dialler, seeds: readonly string[]): Promise<Topology> {
  const { url: seedUrl, connection: seed } = await firstToAnswer(dialler, seeds);
  const { partition, peers, replica } = await seed.ready;
  if (replica) {
    await seed.close(closedError());
    const directory = new Directory(dialler, seeds);
    directory.frameBytes = seed.frameBytes;
    directory.learn(replica.view);
    const links = replica.view.partitions.map((_, index) => new PrimaryLink(dialler, directory, index));
    // Connecting at once keeps the directory up to date, in case all the nodes that it now lists are
    // replaced.
    for (const link of links) link.connection();
    return { links, urls: [], peers, directory };
  }
  const urls = (peers.length === 0 ? [seedUrl] : peers).with(partition!, seedUrl);
  const diallerFor = (index: number): Dialler =>
    index === partition ? dialler : { ...dialler, source: URL_SOURCES.peers };
  const connections = urls.map((url, index) =>
    index === partition
      ? seed
      : new SocketConnection({ ...diallerFor(index), url, redialMs: 0, verify: expecting(index, peers) }),
  );
  const links = urls.map((url, index) => linkTo(diallerFor(index), url, index, peers, connections[index]));
  try {
    // A node that is down fails only the calls that need it.
    const agreed = connections.map(({ ready }) =>
      ready.catch((error) => hasCode(error, 'UNAVAILABLE') || Promise.reject(error as Error)),
    );
    await within(dialler.runtime, PROBE_MS, Promise.all(agreed));
  } catch (error) {
    await Promise.all(links.map((link) => link.close(error as SpaceError)));
    throw error;
  }
  return { links, urls, peers };
}

async function firstToAnswer(
  dialler: Dialler,
  seeds: readonly string[],
): Promise<{ url: string; connection: SocketConnection }> {
  const connections = seeds.map(
    (url) => new SocketConnection({ ...dialler, url, redialMs: 0, verify: mustBePartition }),
  );
  try {
    const first = await Promise.any(connections.map(({ ready }, at) => ready.then(() => at)));
    const unneeded = new SpaceError('CLOSED', 'Another node answered first.');
    await Promise.all(connections.filter((_, at) => at !== first).map((other) => other.close(unneeded)));
    return { url: seeds[first]!, connection: connections[first]! };
  } catch (error) {
    const errors = (error as AggregateError).errors as SpaceError[];
    throw (
      errors.find(({ code }) => code !== 'UNAVAILABLE') ??
      new SpaceError('UNAVAILABLE', errors.map(({ message }) => message).join(' '))
    );
  }
}

function mustBePartition({ partition, peers, replica }: Welcome): void {
  if (partition !== null && partition < Math.max(1, (replica?.view.partitions ?? peers).length)) return;
  throw new SpaceError('PROTOCOL_ERROR', 'This is a transaction manager; connect to one of the partitions.');
}
