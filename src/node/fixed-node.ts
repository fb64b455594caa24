/** A node that stands alone, or is one of a fixed list of peers. */
import { DirectLink, type LocalPartition } from '../../client/connections/direct-link.js';
import { linkTo } from '../../client/connections/discovery.js';
import { KEY_LENGTH } from '../../client/handle/handle.js';
import { type Closable, inDirectory, openDurable } from '../../space/log/data-directory.js';
import { closedError } from '../../space/model/errors.js';
import { systemRuntime as runtime } from '../../space/model/runtime.js';
import type { Link } from '../../space/protocol/connection.js';
import type { Listener } from '../../space/server/listener.js';
import { Partition } from '../../space/partition/partition.js';
import type { NodeState } from '../http/node-state.js';
import type { NodeContext, RunningNode } from './node.js';
import { DEFAULT_PORT } from './options.js';

/**
 * `metered` wraps the partition, so that calls from this process are counted although they don't pass the
 * port.
 */
export async function startFixed(
  { options, logger, budget, dialler, listen, failed }: NodeContext,
  metered: (partition: LocalPartition) => LocalPartition,
): Promise<RunningNode & Pick<NodeState, 'partition' | 'isMember'>> {
  const { partition: index = 0, peers = [], data, sync = 'always' } = options;
  const port = options.port ?? (Number(peers[index] && new URL(peers[index]).port) || DEFAULT_PORT);
  const links = (key: string): Link[] => {
    const own = new DirectLink(key, () => local);
    return peers.length === 0
      ? [own]
      : peers.map((url, at) => (at === index ? own : linkTo(dialler(key), url, at, peers)));
  };
  const peerLinks = links(runtime.randomId(KEY_LENGTH));
  const partition: Partition = new Partition({
    index,
    peers: peerLinks,
    runtime,
    logger,
    budget,
    crashed: failed,
  });
  const local = metered(partition);
  const service = {
    welcome: () => ({ partition: index, peers: [...peers], history: partition.history }),
    accept: partition.accept.bind(partition),
  };

  let directory: Closable | undefined;
  let listener: Listener | undefined;
  // The partition stops first: sessions that end one by one must not hand their locks to those that follow.
  const close = async (): Promise<void> => {
    try {
      await directory?.close();
    } finally {
      partition.close();
      await Promise.all([listener?.close(), ...peerLinks.map((link) => link.close(closedError()))]);
    }
  };
  try {
    if (data !== undefined)
      directory = await inDirectory(data, { sync, runtime, logger }, (storageContext) =>
        openDurable(storageContext, [partition]),
      );
    listener = await listen(service, port);
  } catch (error) {
    await close();
    throw error;
  }
  // Connecting now has a peer that is away or disagrees logged at once, and not only when it is first needed.
  for (const link of peerLinks) link.connection();
  return { url: listener.url, links, close, partition, isMember: () => true };
}
