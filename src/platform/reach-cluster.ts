import { Cluster } from '../../client/cluster/cluster.js';
import { DEFAULT_CONNECT_TIMEOUT_MS } from '../../client/api/connect.js';
import { URL_SOURCES } from '../../client/connections/dial.js';
import { type Dialler, type Topology, checkUrl, discover } from '../../client/connections/discovery.js';
import { SocketConnection } from '../../client/connections/socket-connection.js';
import { type Credentials, checkToken } from '../../client/connections/credentials.js';
import { KEY_LENGTH } from '../../client/handle/handle.js';
import { closedError } from '../../space/model/errors.js';
import { systemRuntime } from '../../space/model/runtime.js';
import type { Welcome } from '../../space/protocol/handshake.js';
import { nodePlatform } from './node-platform.js';

/**
 * Returns the options for dialling from Node. Errors say that the URL came from `--url`, unless the caller
 * replaces `source`.
 */
export function nodeDialler({ token, tls }: Credentials, key = systemRuntime.randomId(KEY_LENGTH)): Dialler {
  checkToken('connect', 'token', token);
  return {
    ...nodePlatform(tls),
    source: URL_SOURCES.flag,
    hello: { key, token },
    connectTimeoutMs: DEFAULT_CONNECT_TIMEOUT_MS,
  };
}

/** Connects to one node, whatever its role, without redialling. */
export function dialNode(dialler: Dialler, url: string): SocketConnection {
  return new SocketConnection({ ...dialler, url, redialMs: 0, verify() {} });
}

/** What a node says in its handshake, or undefined if it doesn't answer. */
export async function greetNode(dialler: Dialler, url: string): Promise<Welcome | undefined> {
  const connection = dialNode(dialler, url);
  const welcome = await connection.ready.catch(() => undefined);
  await connection.close(closedError());
  return welcome;
}

/** Connects to a cluster's partitions, for a program that speaks the protocol and needs no Space. */
export async function reachCluster(
  call: string,
  seeds: readonly string[],
  credentials: Credentials,
  failed?: Dialler['failed'],
): Promise<{ cluster: Cluster } & Omit<Topology, 'links'>> {
  const dialler = { ...nodeDialler(credentials), failed };
  const { links, ...topology } = await discover(
    dialler,
    seeds.map((url) => checkUrl(call, url)),
  );
  return { cluster: new Cluster(links, dialler.runtime), ...topology };
}
