// Each fault does its harm, holds it for a while, and undoes it. None destroys the last whole copy.
import { setTimeout as sleep } from 'node:timers/promises';

/** A lease lasts 2 s, and etcd looks for ended ones twice a second. */
const BEYOND_THE_LEASE_MS = 2800;
const MANNERS = ['drop', 'stall', 'reset'];

async function killed(victims, downMs) {
  await Promise.all(victims.map((victim) => victim.stop('SIGKILL')));
  await sleep(downMs);
  await Promise.all(victims.map((victim) => victim.start()));
}

async function frozen(node, { below }) {
  node.freeze();
  await sleep(BEYOND_THE_LEASE_MS + below(600));
  node.thaw();
}

async function cut(gateways, { below }) {
  const manner = MANNERS[below(MANNERS.length)];
  for (const gateway of gateways) gateway.cut(manner);
  await sleep(BEYOND_THE_LEASE_MS + below(600));
  for (const gateway of gateways) gateway.mend();
}

/** Each is given a partition's `primary` and `backup`, a `member` of etcd, the `manager`, and `below` for chance. */
export const FAULTS = {
  'kill -9 a primary': ({ primary, below }) => killed([primary], below(2500)),
  'freeze a primary': (scene) => frozen(scene.primary, scene),
  'cut a primary off from etcd and its backup': (scene) =>
    cut(
      [...scene.primary.etcdGateways, scene.backup.gateway, scene.primary.gateway].filter(
        // Half of the time the proxies still reach it. The pinned readers always do.
        (gateway) => gateway !== scene.primary.gateway || scene.below(2) === 0,
      ),
      scene,
    ),
  'kill -9 a backup': ({ backup, below }) => killed([backup], below(1000)),
  'kill -9 a member of etcd': ({ member, below }) => killed([member], below(1500)),
  'cut a primary off from etcd': (scene) => cut(scene.primary.etcdGateways, scene),
  'cut the link to a backup': (scene) => cut([scene.backup.gateway], scene),
  'freeze a backup': (scene) => frozen(scene.backup, scene),
  async 'freeze a member of etcd'({ member }) {
    member.child.kill('SIGSTOP');
    await sleep(BEYOND_THE_LEASE_MS);
    member.child.kill('SIGCONT');
  },
  'kill -9 the manager': ({ manager, below }) => killed([manager], below(500)),
  // A partition in memory would rightly be stranded by these two.
  'kill -9 both nodes of a partition with disks': ({ durable }) =>
    killed([durable.primary, durable.backup], 0),
  async 'kill -9 a primary with a disk while its backup is cut off'({ durable, below }) {
    durable.backup.gateway.cut('drop');
    await sleep(below(3000));
    await killed([durable.primary], 0);
    durable.backup.gateway.mend();
  },
};
