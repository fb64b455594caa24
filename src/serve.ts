import { Cluster } from '../client/cluster.js';
import { DEFAULT_CONNECT_TIMEOUT_MS } from '../client/connect.js';
import { DirectLink } from '../client/connections/direct-link.js';
import { checkUrl, linkTo } from '../client/connections/discovery.js';
import { DEFAULT_LOCK_TIMEOUT_MS, Handle, KEY_LENGTH } from '../client/handle.js';
import { Space } from '../client/space.js';
import { type Closable, inDirectory, openDurable } from '../space/log/data-directory.js';
import { SpaceError, closedError, hasCode } from '../space/model/errors.js';
import { NAME, TIMEOUT, checkOptions, rule, wholeNumber } from '../space/model/options.js';
import { SLOTS } from '../space/model/routing.js';
import { type Link, ask } from '../space/protocol/connection.js';
import { Status } from '../space/protocol/session-messages.js';
import { type Listener, listen } from '../space/server/listener.js';
import type { Logger } from '../space/server/logger.js';
import { Partition } from '../space/server/partition.js';
import { errorLogger } from './logging.js';
import { nodePlatform } from './node-platform.js';
import { STORAGE_OPTIONS, type StorageOptions, syncModeOf } from './storage-options.js';

export interface ServeOptions extends StorageOptions {
  /** 127.0.0.1 by default. */
  readonly host?: string;
  /** 0 picks a free one. By default the port of this node's URL in `peers`, or 7420. */
  readonly port?: number;
  /** This node's place in `peers`, from 0. */
  readonly partition?: number;
  /** The URL of every node of a fixed cluster, in order, this one too. */
  readonly peers?: readonly string[];
  /** For `space`: how long its calls wait for locks, unless they are given a `timeout`. */
  readonly lockTimeout?: number;
}

export interface Server extends AsyncDisposable {
  readonly url: string;
  /** A handle on the whole space, which reaches this node's partition without a socket. */
  readonly space: Space;
  close(): Promise<void>;
}

export const DEFAULT_HOST = '127.0.0.1';
const DEFAULT_PORT = 7420;

const OPTIONS = {
  ...STORAGE_OPTIONS,
  host: NAME,
  port: wholeNumber(0, 65535),
  partition: wholeNumber(0, SLOTS - 1),
  peers: rule(
    `a list of 1 to ${SLOTS} URLs`,
    (peers) => Array.isArray(peers) && peers.length > 0 && peers.length <= SLOTS,
  ),
  lockTimeout: TIMEOUT,
};

/** Starts a server in this process. */
export function serve(options?: ServeOptions): Promise<Server> {
  return startNode(options ?? {}, { logger: errorLogger, stopped: () => {} });
}

export interface Surroundings {
  readonly logger: Logger;
  /** The node has stopped by itself, and has logged why. */
  stopped(): void;
}

export async function startNode(options: ServeOptions, { logger, stopped }: Surroundings): Promise<Server> {
  checkOptions('serve', options, OPTIONS);
  const { index, peers } = placeIn(options);
  const { host = DEFAULT_HOST, port = Number(peers[index] && new URL(peers[index]).port) || DEFAULT_PORT } =
    options;
  const sync = syncModeOf('serve', options);
  const { runtime } = nodePlatform;
  const linkAll = (key: string): Link[] => {
    const dialler = { ...nodePlatform, hello: { key }, connectTimeoutMs: DEFAULT_CONNECT_TIMEOUT_MS };
    const own = new DirectLink(key, () => partition);
    return peers.length === 0
      ? [own]
      : peers.map((url, at) => (at === index ? own : linkTo(dialler, url, at, peers)));
  };

  const peerLinks = linkAll(runtime.randomId(KEY_LENGTH));
  const partition: Partition = new Partition({
    index,
    peers: peerLinks,
    runtime,
    logger,
    crashed(error) {
      logger.error(
        { error: error instanceof Error ? error.stack : error },
        'stopping: an invariant is broken',
      );
      void close().then(stopped, stopped);
    },
  });
  const service = {
    welcome: () => ({ partition: index, peers, history: partition.history }),
    accept: partition.accept.bind(partition),
  };
  let directory: Closable | undefined;
  const stopPartition = async (): Promise<void> => {
    try {
      await directory?.close();
    } finally {
      partition.close();
      await Promise.all(peerLinks.map((link) => link.close(closedError())));
    }
  };
  let listener: Listener;
  try {
    if (options.data !== undefined) {
      directory = await inDirectory(options.data, { sync, runtime, logger }, (medium) =>
        openDurable(medium, [partition]),
      );
    }
    listener = await listen({ host, port, service, logger });
  } catch (error) {
    await stopPartition();
    throw error;
  }

  const key = runtime.randomId(KEY_LENGTH);
  const lockTimeoutMs = options.lockTimeout ?? DEFAULT_LOCK_TIMEOUT_MS;
  const cluster = new Cluster(linkAll(key), runtime);
  const space = new Space(
    new Handle({ cluster, key, managers: undefined, lockTimeoutMs, outageMs: DEFAULT_CONNECT_TIMEOUT_MS }),
    async () => {},
  );
  for (const link of peerLinks) {
    ask(link.connection(), Status, []).catch((error: unknown) => {
      if (hasCode(error, 'PROTOCOL_ERROR'))
        logger.error({ error: error.message }, 'a peer disagrees about the cluster');
    });
  }

  let closing: Promise<void> | undefined;
  function close(): Promise<void> {
    // The partition stops first: sessions that end one by one must not hand their locks to those that follow.
    return (closing ??= space.close().then(() => stopPartition().finally(() => listener.close())));
  }
  return { url: listener.url, space, close, [Symbol.asyncDispose]: close };
}

function placeIn({ partition, peers }: ServeOptions): { index: number; peers: string[] } {
  const refuse = (reason: string): SpaceError => new SpaceError('INVALID_ARGUMENT', `serve: ${reason}.`);
  if (peers === undefined) {
    if (partition !== undefined) throw refuse("partition needs peers, the list of every node's URL");
    return { index: 0, peers: [] };
  }
  const urls = Array.from(peers, (url) => checkUrl('serve: peers', url));
  if (partition === undefined) throw refuse("peers needs partition, this node's place in the list");
  if (partition >= urls.length)
    throw refuse(`partition is ${partition}, but peers has only the places 0 to ${urls.length - 1}`);
  const repeated = urls.find((url, at) => urls.indexOf(url) < at);
  if (repeated) throw refuse(`peers has ${repeated} twice`);
  return { index: partition, peers: urls };
}
