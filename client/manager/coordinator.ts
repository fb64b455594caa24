/**
 * Two-phase commit, as a client and the standalone manager both run it. It keeps no state that matters:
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
  type OutcomeReport,
} from '../../space/protocol/transaction-messages.js';
import type { Cluster } from '../cluster/cluster.js';

/**
 * Gives the outcome that the home reports, or throws if that wasn't heard. `attempt` is `first` if no other commit
 * of the transaction can have been sent. A commit that never reached a home that knew it is then a certain abort.
 */
export async function coordinate(
  cluster: Cluster,
  plan: CommitPlan,
  attempt: 'first' | 'repeat',
): Promise<OutcomeReport> {
  const { xid, key, home, others, holds } = plan;
  let prepared: number[] = [];
  let report: OutcomeReport;
  try {
    if (others.length > 0) prepared = await prepareAll(cluster, plan);
  } catch (error) {
    const reason = abortReason(xid, error as SpaceError);
    report = await abortAtHome(cluster, plan, reason).catch((lost) => {
      if (attempt === 'repeat') throw lost;
      return abortOthers(cluster, plan, reason);
    });
    return report.outcome === 'unknown' && attempt === 'first' ? abortOthers(cluster, plan, reason) : report;
  }
  try {
    report = await cluster.ask(home.partition, Commit, { xid, key, history: home.history, prepared, holds });
  } catch (error) {
    if (attempt === 'repeat' || !(error instanceof ConnectionError) || error.sent) throw error;
    return abortOthers(cluster, plan, abortReason(xid, error));
  }
  if (report.outcome === 'unknown' && attempt === 'first') return abortOthers(cluster, plan, null);
  if (others.length > 0) await finishAll(cluster, plan, report);
  return report;
}

/** Aborts at the home, where that loses to a recorded commit, and tells the others whichever it was. */
export async function abortAtHome(
  cluster: Cluster,
  plan: CommitPlan,
  reason: ErrorData | null,
): Promise<OutcomeReport> {
  const { xid, key, home } = plan;
  const report = await cluster.ask(home.partition, Abort, { xid, key, history: home.history, reason });
  await finishAll(cluster, plan, report);
  return report;
}

/** The first phase. It gives the partitions that have changes; the rest only read, and are done. */
async function prepareAll(
  cluster: Cluster,
  { xid, key, shareKey, home, others }: CommitPlan,
): Promise<number[]> {
  const votes = await Promise.all(
    others.map((partition) => cluster.ask(partition, Prepare, { xid, key: shareKey ?? key, home }, Infinity)),
  );
  return others.filter((_, at) => votes[at]);
}

/** The second phase. It needn't succeed, since the home goes on telling those that haven't confirmed. */
async function finishAll(
  cluster: Cluster,
  plan: CommitPlan,
  { outcome, reason, unconfirmed }: OutcomeReport,
): Promise<void> {
  const { xid, key, shareKey, home, others } = plan;
  if (outcome !== 'committed' && outcome !== 'aborted') return;
  const committed = outcome === 'committed';
  const partitions = committed ? unconfirmed : others;
  if (partitions.length === 0) return;
  const told = partitions.map((partition) =>
    cluster.ask(partition, Finish, { xid, key: shareKey ?? key, committed, reason }),
  );
  // If a partition can't be told of a commit, this waits out the whole grace period, since partitions count on that.
  const all = committed
    ? Promise.all(told).catch(() => new Promise<never>(() => {}))
    : Promise.allSettled(told);
  const confirmed = await within<unknown>(cluster.runtime, IN_DOUBT_GRACE_MS, all);
  if (committed && confirmed)
    cluster.session(home.partition).connection.post(Confirm, { xid, key, partitions });
}

/** Frees what can be freed without the home's word. A prepared partition refuses, and waits to hear from the home. */
export function abortOthers(
  cluster: Cluster,
  { xid, key, shareKey, home, others }: CommitPlan,
  reason: ErrorData | null,
): OutcomeReport {
  for (const partition of others)
    cluster
      .session(partition)
      .connection.post(Abort, { xid, key: shareKey ?? key, history: home.history, reason });
  return { outcome: 'aborted', reason, unconfirmed: [] };
}

function abortReason(xid: string, cause: SpaceError): ErrorData {
  if (['TRANSACTION_ABORTED', 'DEADLOCK', 'STORAGE_ERROR'].includes(cause.code)) return toErrorData(cause);
  const message = `Transaction ${show(xid)} was aborted, because a partition couldn't commit it: ${cause.message}`;
  return toErrorData(new SpaceError('TRANSACTION_ABORTED', message, { retryable: cause.retryable }));
}
