import { hasCode } from '../../space/model/errors.js';
import { Stopwatch } from '../../space/model/wall-clock.js';
import { type Connection, ask } from '../../space/protocol/connection.js';
import { toErrorData } from '../../space/protocol/message.js';
import { OUTCOME_INQUIRY_MS } from '../../space/protocol/timing.js';
import { type CommitPlan, Coordinate, type Verdict } from '../../space/protocol/transaction-messages.js';
import type { Cluster } from '../cluster.js';
import { abortAtHome, coordinate, giveUp } from './coordinator.js';
import type { Managers } from './managers.js';

const LOST_COMMIT: Verdict[1] = [
  'TRANSACTION_ABORTED',
  'The transaction was aborted: its commit was lost on the way to its home.',
  true,
  null,
];

/**
 * Commits, and finds out how that went, however long it takes. A proxy whose manager fails does the work
 * itself; one that loses home's answer asks for an abort, which tells it if the commit got there first.
 * The outcome is `unknown` only if home has lost its history, or the handle is closed, or gives up.
 */
export function decide(cluster: Cluster, managers: Managers | undefined, plan: CommitPlan): Promise<Verdict> {
  const stopwatch = new Stopwatch(cluster.runtime);
  const manager = plan[4].length > 0 ? managers?.pick() : undefined;
  if (manager) return delegate(cluster, managers!, manager, plan, stopwatch);
  return coordinate(cluster, plan, 'first').catch((error: unknown) => learn(cluster, plan, error, stopwatch));
}

async function delegate(
  cluster: Cluster,
  managers: Managers,
  manager: Connection,
  plan: CommitPlan,
  stopwatch: Stopwatch,
): Promise<Verdict> {
  try {
    const verdict = await ask(manager, Coordinate, plan);
    if (verdict[0] === 'aborted') {
      // The manager may be cut off from partitions that this proxy reaches, and that still hold the locks.
      if (verdict[1]?.[2] !== false) managers.passOver(manager);
      await abortAtHome(cluster, plan, verdict[1]).catch(() => giveUp(cluster, plan, verdict[1]));
    }
    return verdict;
  } catch (error) {
    if (hasCode(error, 'STORAGE_ERROR')) return learn(cluster, plan, error, stopwatch);
    managers.drop(manager);
  }
  return coordinate(cluster, plan, 'repeat').catch((error: unknown) =>
    learn(cluster, plan, error, stopwatch),
  );
}

/** After a commit that failed with `cause`, and may or may not have reached home. */
async function learn(
  cluster: Cluster,
  plan: CommitPlan,
  cause: unknown,
  stopwatch: Stopwatch,
): Promise<Verdict> {
  const reason = hasCode(cause, 'STORAGE_ERROR') ? toErrorData(cause) : LOST_COMMIT;
  const inTime = (): boolean => stopwatch.elapsedMs < OUTCOME_INQUIRY_MS;
  for (let pauseMs = 20; !cluster.closed && inTime(); pauseMs = Math.min(2 * pauseMs, 500)) {
    const verdict = await abortAtHome(cluster, plan, reason).catch(() => undefined);
    if (verdict && inTime()) return verdict[0] === 'aborted' ? ['aborted', reason, []] : verdict;
    await cluster.sleep(pauseMs);
  }
  return ['unknown', null, []];
}
