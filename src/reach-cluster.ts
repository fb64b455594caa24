import { Cluster } from '../client/cluster.js';
import { DEFAULT_CONNECT_TIMEOUT_MS } from '../client/connect.js';
import { type Topology, checkUrl, discover } from '../client/connections/discovery.js';
import { KEY_LENGTH } from '../client/handle.js';
import { nodePlatform } from './node-platform.js';

/** Connects to a cluster's partitions, for a program that speaks the protocol and needs no Space. */
export async function reachCluster(
  call: string,
  seeds: readonly string[],
): Promise<{ cluster: Cluster } & Omit<Topology, 'links'>> {
  const { runtime } = nodePlatform;
  const dialler = {
    ...nodePlatform,
    hello: { key: runtime.randomId(KEY_LENGTH) },
    connectTimeoutMs: DEFAULT_CONNECT_TIMEOUT_MS,
  };
  const { links, ...topology } = await discover(
    dialler,
    seeds.map((url) => checkUrl(call, url)),
  );
  return { cluster: new Cluster(links, runtime), ...topology };
}
