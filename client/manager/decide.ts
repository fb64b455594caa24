import { hasCode } from '../../space/model/errors.js';
import { Stopwatch } from '../../space/model/wall-clock.js';
import { type Connection, ask } from '../../space/protocol/connection.js';
import { type ErrorData, toErrorData } from '../../space/protocol/message.js';
import { OUTCOME_INQUIRY_MS } from '../../space/protocol/timing.js';
import {
  type CommitPlan,
  Coordinate,
  type OutcomeReport,
} from '../../space/protocol/transaction-messages.js';
import type { Cluster } from '../cluster/cluster.js';
import { abortAtHome, coordinate, abortOthers } from './coordinator.js';
import type { Managers } from './managers.js';

const LOST_COMMIT: ErrorData = {
  code: 'TRANSACTION_ABORTED',
  message: 'The transaction was aborted: its commit was lost on the way to its home.',
  retryable: true,
  status: null,
};

/**
 * Commits, and finds out how that went, however long it takes. A client whose manager fails does the work
 * itself; one that loses the home's answer asks for an abort, which tells it if the commit got there first.
 * The outcome is `unknown` only if the home has lost its history, the handle is closed, or nearly an hour has passed.
 */
export function decide(
  cluster: Cluster,
  managers: Managers | undefined,
  plan: CommitPlan,
): Promise<OutcomeReport> {
  const stopwatch = new Stopwatch(cluster.runtime);
  const manager = plan.others.length > 0 ? managers?.pick() : undefined;
  if (manager) return delegate(cluster, managers!, manager, plan, stopwatch);
  return coordinate(cluster, plan, 'first').catch((error: unknown) =>
    learnOutcome(cluster, plan, error, stopwatch),
  );
}

async function delegate(
  cluster: Cluster,
  managers: Managers,
  manager: Connection,
  plan: CommitPlan,
  stopwatch: Stopwatch,
): Promise<OutcomeReport> {
  try {
    const report = await ask(manager, Coordinate, plan);
    if (report.outcome === 'aborted') {
      // The manager may be cut off from partitions that this client reaches, and that still hold the locks.
      if (report.reason?.retryable !== false) managers.passOver(manager);
      await abortAtHome(cluster, plan, report.reason).catch(() => abortOthers(cluster, plan, report.reason));
    }
    return report;
  } catch (error) {
    if (hasCode(error, 'STORAGE_ERROR')) return learnOutcome(cluster, plan, error, stopwatch);
    managers.drop(manager);
  }
  return coordinate(cluster, plan, 'repeat').catch((error: unknown) =>
    learnOutcome(cluster, plan, error, stopwatch),
  );
}

/** Finds out the outcome of a commit that failed with `cause`, and may or may not have reached the home. */
async function learnOutcome(
  cluster: Cluster,
  plan: CommitPlan,
  cause: unknown,
  stopwatch: Stopwatch,
): Promise<OutcomeReport> {
  const reason = hasCode(cause, 'STORAGE_ERROR') ? toErrorData(cause) : LOST_COMMIT;
  const inTime = (): boolean => stopwatch.elapsedMs < OUTCOME_INQUIRY_MS;
  for (let pauseMs = 20; !cluster.closed && inTime(); pauseMs = Math.min(2 * pauseMs, 500)) {
    const report = await abortAtHome(cluster, plan, reason).catch(() => undefined);
    if (report && inTime())
      return report.outcome === 'aborted' ? { outcome: 'aborted', reason, unconfirmed: [] } : report;
    await cluster.sleep(pauseMs);
  }
  return { outcome: 'unknown', reason: null, unconfirmed: [] };
}
