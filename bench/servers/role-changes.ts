/** Follows a partition's state in etcd, which shows every change of role, however brief. */
import { type PartitionState, stateKey } from '../../space/replication/roster.js';
import type { Context } from '../measure/context.js';

const KEY = `/tuplegrid/default/${stateKey(0)}`;

export interface RoleChanges {
  newEpochs: number;
  /** How often a copy left the in-sync set. */
  syncLosses: number;
}

/** Returns a function that counts the changes since it was last called, or since this call. */
export async function trackRoleChanges(context: Context, etcd: string): Promise<() => Promise<RoleChanges>> {
  // Only a row that asks etcd pays for loading its client.
  const { Etcd3 } = await import('etcd3');
  const client = new Etcd3({ hosts: etcd });
  context.defer(() => client.close());

  /** Reads the state as it was at a revision. Revision 0 stands for the latest. */
  async function read(revision: number): Promise<PartitionState & { readonly changedAt: number }> {
    const [stored] = (await client.get(KEY).revision(revision).exec()).kvs;
    if (!stored) throw new Error(`etcd has no key ${KEY}`);
    return {
      ...(JSON.parse(stored.value.toString()) as PartitionState),
      changedAt: Number(stored.mod_revision),
    };
  }

  let counted = await read(0);
  return async () => {
    const latest = await read(0);
    let syncLosses = 0;
    for (let after = latest; after.changedAt > counted.changedAt;) {
      const before = await read(after.changedAt - 1);
      syncLosses += before.inSync.filter((copy) => !after.inSync.includes(copy)).length;
      after = before;
    }
    const newEpochs = latest.epoch - counted.epoch;
    counted = latest;
    return { newEpochs, syncLosses };
  };
}
