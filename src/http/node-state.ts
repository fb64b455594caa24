/** What a node knows of itself: its role, and whether it can do its job. */
import type { Space } from '../../client/api/space.js';
import { within } from '../../space/model/runtime.js';
import type { Welcome } from '../../space/protocol/handshake.js';
import { Lookup } from '../../space/protocol/transaction-messages.js';
import type { Partition } from '../../space/partition/partition.js';

export const ROLES = ['primary', 'backup', 'catching-up'] as const;

/** A partition that takes longer than this over a question that needs no lock counts as not answering. */
export const PROBE_TIMEOUT_MS = 1500;

export interface NodeState {
  /** The node's URL, as other nodes know it. */
  readonly url: string;
  readonly partition: Partition;
  connections(): number;
  welcome(): Welcome;
  /** Whether etcd has confirmed lately that the node is a member. Always true without etcd. */
  isMember(): boolean;
}

export function roleOf(node: NodeState): (typeof ROLES)[number] {
  const { replica, partition } = node.welcome();
  if (!replica || replica.epoch !== null) return 'primary';
  return replica.view.partitions[partition!]!.backups.includes(node.url) ? 'backup' : 'catching-up';
}

/**
 * Whether the node is ready, and what is wrong if anything is. A node that etcd refuses stays ready for as long as
 * it can do its job. Callers need no token, so the reason names no path or address.
 */
export async function readinessOf(
  node: NodeState,
  space: Space,
): Promise<{ ready: boolean; reason: string | null }> {
  const notReady = await whyNotReady(node, space);
  const problem = node.welcome().replica?.problem;
  const reason =
    problem === undefined ? notReady : `${notReady ?? 'It serves for now.'} At present ${problem}.`;
  return { ready: notReady === null, reason };
}

/**
 * Returns why the node isn't ready, or null if it is. Other partitions don't count, or an outage of one would
 * take all nodes out of service.
 */
async function whyNotReady(node: NodeState, { cluster }: Space): Promise<string | null> {
  const { index } = node.partition.options;
  const role = roleOf(node);
  const { view, problem } = node.welcome().replica ?? {};
  const own = view?.partitions[index];
  if (!node.isMember()) return 'It has lost touch with etcd.';
  if (own?.trouble) return 'Its partition has no primary, and no copy that is known to be whole.';
  if (role === 'catching-up') return "Its copy isn't in sync yet.";
  if (role === 'backup')
    return problem && !own?.primary ? "Its partition has no primary, and it can't take over." : null;
  const { refusal } = node.partition.engine.recorder;
  if (refusal?.code === 'STORAGE_ERROR') return 'Its disk takes no writes.';
  if (refusal) return problem ? 'It has lost a backup, and takes no changes.' : 'Too few copies are in sync.';
  const probe = cluster.ask(index, Lookup, { id: 'readyz' }).catch(() => undefined);
  return (await within(cluster.runtime, PROBE_TIMEOUT_MS, probe)) ? null : "Its partition doesn't answer.";
}
