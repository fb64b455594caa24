// A client that stays with one node, and hears nothing of the others: the one that a deposed primary could mislead.
import { setTimeout as sleep } from 'node:timers/promises';
import { Cluster } from '../../dist/client/cluster/cluster.js';
import { SocketLink } from '../../dist/client/connections/socket-link.js';
import { Handle } from '../../dist/client/handle/handle.js';
import { Space } from '../../dist/client/api/space.js';
import { nodeDialler } from '../../dist/src/platform/reach-cluster.js';
import { greet } from './replicated.js';

/** A space whose every call goes straight to this node, past its gateway. */
export function pinnedSpace({ directUrl }, partitions = 1) {
  const dialler = nodeDialler({});
  const links = Array.from(
    { length: partitions },
    () => new SocketLink({ ...dialler, url: directUrl, redialMs: 0, verify() {} }),
  );
  const cluster = new Cluster(links, dialler.runtime);
  const { key } = dialler.hello;
  return new Space(new Handle({ cluster, key, lockTimeoutMs: 5000, outageMs: 0 }), async () => {});
}

/** Reads by id from a node for as long as it answers, and starts again when it is next a primary. */
export function pinnedReader(node, type) {
  let space;
  const close = () => [space?.close(), (space = undefined)][0];
  return {
    close,
    async ready() {
      if (space) return true;
      const { epoch, view } = (await greet(node.directUrl)) ?? {};
      if (!Number.isInteger(epoch)) return sleep(300, false);
      space = pinnedSpace(node, view.partitions.length);
      return true;
    },
    read: (id) => space.readById(type, id).catch(async (error) => (await close(), Promise.reject(error))),
  };
}
