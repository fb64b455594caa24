/** Questions about transactions by their public ids, which any partition may hold the answer to. */
import type { Outcome } from '../../space/model/errors.js';
import { Lookup, Transactions } from '../../space/protocol/transaction-messages.js';
import { askWithFailover } from '../calls/failover.js';
import type { Cluster } from '../cluster/cluster.js';

/** An open transaction, of any client. One that hasn't used a partition yet isn't listed. */
export interface TransactionInfo {
  id: string;
  /** Milliseconds since its first attempt began. */
  age: number;
  /** `prepared` once any partition has voted to commit it. */
  status: 'active' | 'prepared';
  partitions: number[];
  /** How many entries it has locked. */
  locks: number;
  /** The ids of the transactions whose locks it is waiting for. */
  waitsFor: string[];
}

export async function outcomeOf(cluster: Cluster, id: string): Promise<Outcome> {
  const answers = cluster.all.map((partition) => askWithFailover(cluster, partition, Lookup, { id }));
  const heard = Promise.all(answers.map((answer) => answer.catch(() => undefined)));
  const claimant = await answers[cluster.partitionOf(id)]!.catch(() => undefined);
  if (claimant?.claimed) return claimant.outcome;
  // A partition ends a transaction only on the home's word, or by an abort that no commit can follow, so any
  // partition's final answer holds.
  const outcomes = (await heard).map((answer) => answer?.outcome);
  const final = (['committed', 'aborted'] as const).find((outcome) => outcomes.includes(outcome));
  if (final) return final;
  // A partition that is away might know more, so its failure is thrown.
  await Promise.all(answers);
  return outcomes.includes('active') ? 'active' : 'unknown';
}

/** Lists the open transactions of all clients, oldest first. */
export async function openTransactions(cluster: Cluster): Promise<TransactionInfo[]> {
  const shares = await Promise.all(
    cluster.all.map((partition) => askWithFailover(cluster, partition, Transactions, {})),
  );
  const now = cluster.runtime.wallNow();
  const byXid = new Map<string, TransactionInfo>();
  shares.forEach((share, partition) => {
    for (const { xid, id, age, prepared, locks, waitsFor } of share) {
      const info = byXid.get(xid) ?? {
        id,
        age: Math.max(0, now - age),
        status: 'active',
        partitions: [],
        locks: 0,
        waitsFor: [],
      };
      byXid.set(xid, info);
      if (prepared) info.status = 'prepared';
      info.partitions.push(partition);
      info.locks += locks;
      info.waitsFor = [...new Set([...info.waitsFor, ...waitsFor])];
    }
  });
  return [...byXid.values()]
    .sort((a, b) => b.age - a.age)
    .map((info) => ({ ...info, age: Math.round(info.age) }));
}
