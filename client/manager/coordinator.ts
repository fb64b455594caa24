/**
 * Two-phase commit, as the proxy and the standalone manager both run it. It keeps no state that matters:
 * the decision is the commit at the transaction's home, and partitions that aren't told ask there. So it
 * can die at any line, and any number of copies can work on the same transaction.
 */
import { SpaceError, show } from '../../space/model/errors.js';
import { within } from '../../space/model/runtime.js';
import { ConnectionError } from '../../space/protocol/connection.js';
import { type ErrorData, toErrorData } from '../../space/protocol/message.js';
import { IN_DOUBT_GRACE_MS } from '../../space/protocol/timing.js';
import {
  Abort,
  Commit,
  type CommitPlan,
  Confirm,
  Finish,
  Prepare,
  type Verdict,
} from '../../space/protocol/transaction-messages.js';
import type { Cluster } from '../cluster.js';

/**
 * Gives home's verdict, or throws if that wasn't heard. `attempt` is `first` if no other commit of the
 * transaction can have been sent: then a commit that never reached a home that knew it is a certain abort.
 */
export async function coordinate(
  cluster: Cluster,
  plan: CommitPlan,
  attempt: 'first' | 'repeat',
): Promise<Verdict> {
  const [xid, key, , [home, history], others, holds] = plan;
  let prepared: number[] = [];
  let verdict: Verdict;
  try {
    if (others.length > 0) prepared = await prepareAll(cluster, plan);
  } catch (error) {
    const reason = abortion(xid, error as SpaceError);
    verdict = await abortAtHome(cluster, plan, reason).catch((lost) => {
      if (attempt === 'repeat') throw lost;
      return giveUp(cluster, plan, reason);
    });
    return verdict[0] === 'unknown' && attempt === 'first' ? giveUp(cluster, plan, reason) : verdict;
  }
  try {
    verdict = await cluster.ask(home, Commit, [xid, key, history, prepared, holds]);
  } catch (error) {
    if (attempt === 'repeat' || !(error instanceof ConnectionError) || error.sent) throw error;
    return giveUp(cluster, plan, abortion(xid, error));
  }
  if (verdict[0] === 'unknown' && attempt === 'first') return giveUp(cluster, plan, null);
  if (others.length > 0) await announce(cluster, plan, verdict);
  return verdict;
}

/** Aborts at home, where that loses to a recorded commit, and tells the others whichever it was. */
export async function abortAtHome(
  cluster: Cluster,
  plan: CommitPlan,
  reason: ErrorData | null,
): Promise<Verdict> {
  const [xid, key, , [home, history]] = plan;
  const verdict = await cluster.ask(home, Abort, [xid, key, history, reason]);
  await announce(cluster, plan, verdict);
  return verdict;
}

/** Gives the partitions that have changes. The rest only read, and are done. */
async function prepareAll(
  cluster: Cluster,
  [xid, key, shareKey, home, others]: CommitPlan,
): Promise<number[]> {
  const votes = await Promise.all(
    others.map((partition) => cluster.ask(partition, Prepare, [xid, shareKey ?? key, home], Infinity)),
  );
  return others.filter((_, at) => votes[at]);
}

/** The second phase. It needn't succeed: home goes on telling those that haven't confirmed. */
async function announce(
  cluster: Cluster,
  plan: CommitPlan,
  [outcome, reason, unconfirmed]: Verdict,
): Promise<void> {
  const [xid, key, shareKey, [home], others] = plan;
  if (outcome !== 'committed' && outcome !== 'aborted') return;
  const committed = outcome === 'committed';
  const partitions = committed ? unconfirmed : others;
  if (partitions.length === 0) return;
  const told = partitions.map((partition) =>
    cluster.ask(partition, Finish, [xid, shareKey ?? key, committed, reason]),
  );
  // If one can't be told of a commit, the grace is sat out in full: partitions count on that.
  const all = committed
    ? Promise.all(told).catch(() => new Promise<never>(() => {}))
    : Promise.allSettled(told);
  const confirmed = await within<unknown>(cluster.runtime, IN_DOUBT_GRACE_MS, all);
  if (committed && confirmed) cluster.channel(home).connection.post(Confirm, [xid, key, partitions]);
}

/** Frees what can be freed without home's word. A prepared partition refuses, and waits to hear from home. */
export function giveUp(
  cluster: Cluster,
  [xid, key, shareKey, [, history], others]: CommitPlan,
  reason: ErrorData | null,
): Verdict {
  for (const partition of others)
    cluster.channel(partition).connection.post(Abort, [xid, shareKey ?? key, history, reason]);
  return ['aborted', reason, []];
}

function abortion(xid: string, cause: SpaceError): ErrorData {
  if (['TRANSACTION_ABORTED', 'DEADLOCK', 'STORAGE_ERROR'].includes(cause.code)) return toErrorData(cause);
  const message = `Transaction ${show(xid)} was aborted, because a partition couldn't commit it: ${cause.message}`;
  return toErrorData(new SpaceError('TRANSACTION_ABORTED', message, { retryable: cause.retryable }));
}
