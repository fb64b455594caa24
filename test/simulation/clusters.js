/** A running cluster of either kind, for the scenarios that are about progress. */
import { SimulatedEtcd } from './etcd.js';
import { SETTLING_MS } from './inspection.js';
import { PartitionNode, allUp, startAll, times } from './nodes.js';
import { ReplicaGroup } from './replica-group.js';
import { stateKey } from '../../dist/space/replication/roster.js';

/**
 * With `copies` it is replicated, and `setting` gains an etcd. Each of its `groups` has a partition's `nodes`,
 * the `primary` if it has one, and `complete`, which says whether all the nodes run and are in sync.
 */
export async function startCluster(setting, { partitions, copies, ...settings }) {
  const { world } = setting;
  const groups = copies
    ? replicaGroups(setting, { partitions, copies, minCopies: 1, ...settings })
    : fixedGroups(setting, partitions);
  const nodes = groups.flatMap((group) => group.nodes);
  const whole = async () => {
    await allUp(world, nodes);
    const complete = () => groups.every((group) => group.complete);
    await world.until('every copy catches up', 2 * SETTLING_MS, complete, () => groups.join('; '));
  };
  await startAll(world, nodes);
  await whole();
  return { groups, nodes, urls: nodes.map(({ url }) => url), whole };
}

export function replicaGroups(setting, settings) {
  const etcd = (setting.etcd = new SimulatedEtcd(setting));
  const groups = times(settings.partitions, (index) => new ReplicaGroup(setting, index, settings));
  etcd.onSwap = (key, ...states) => groups.find(({ index }) => key === stateKey(index))?.changed(...states);
  return groups;
}

function fixedGroups(setting, partitions) {
  const peers = times(partitions, (index) => `ws://p${index}`);
  return times(partitions, (index) => {
    const node = new PartitionNode(setting, index, { peers, sync: 'always' });
    return {
      index,
      nodes: [node],
      get primary() {
        return node.up ? node : undefined;
      },
      get complete() {
        return node.up && node.partition.engine.recorder.sink && !node.partition.engine.recorder.refusal;
      },
    };
  });
}
