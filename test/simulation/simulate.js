import { backlog } from './backlog.js';
import { contention } from './contention.js';
import { fixedCluster } from './fixed-cluster.js';
import { PLANTED_FAULTS } from './planted-faults.js';
import { replicatedCluster } from './replicated-cluster.js';
import { slowBackup } from './slow-backup.js';
import { World } from './world.js';

/** Each is an async function of a world, which builds its nodes, runs them, and throws if a check fails. */
export const SCENARIOS = {
  'fixed-cluster': fixedCluster,
  'replicated-cluster': replicatedCluster,
  'large-commits': (world) =>
    (world.random.chance(0.5) ? fixedCluster : replicatedCluster)(world, { large: true }),
  backlog,
  contention,
  'slow-backup': slowBackup,
};

/** Runs one seed. Gives the counts of what happened, and the violation if there was one. */
export async function simulate(seed, { scenario, fault, trace }) {
  const world = new World(seed, trace);
  const restore = [
    fault && PLANTED_FAULTS[fault](),
    divert('unhandledRejection', (error) => world.fail('no rejection is unhandled', String(error), error)),
    divert('uncaughtException', (error) => world.fail('nothing throws unexpectedly', String(error), error)),
  ];
  // Stack traces would take much of the time, and a replay with a trace has them.
  const { stackTraceLimit } = Error;
  if (!trace) Error.stackTraceLimit = 0;
  try {
    const violation = await world.run(() => SCENARIOS[scenario](world));
    return { violation, counts: world.counts };
  } finally {
    Error.stackTraceLimit = stackTraceLimit;
    for (const undo of restore) undo?.();
  }
}

/** Gives the outcome of each of `seeds` seeds from `from` on, in each scenario. Of `jobs` callers, each gets its share. */
export async function* outcomes({ from, seeds, scenario, job = 0, jobs = 1, ...options }) {
  for (let seed = from + job; seed < from + seeds; seed += jobs) {
    for (const name of scenario ? [scenario] : Object.keys(SCENARIOS))
      yield { seed, scenario: name, ...(await simulate(seed, { ...options, scenario: name })) };
  }
}

/** Reads outcomes until `mostFailures` have failed, or there are `enough`. Gives the failures and the summed counts. */
export async function summarise(source, { mostFailures = 1, enough, progress } = {}) {
  const summary = { runs: 0, failures: [], counts: {} };
  for await (const outcome of source) {
    summary.runs++;
    for (const [what, count] of Object.entries(outcome.counts))
      summary.counts[what] = (summary.counts[what] ?? 0) + count;
    progress?.(outcome, summary.runs);
    if (outcome.violation && summary.failures.push(outcome) === mostFailures) break;
    if (enough?.(summary)) break;
  }
  return summary;
}

export const replayCommand = ({ seed, scenario }, fault) =>
  `npm run simulate -- --scenario ${scenario} --seed ${seed} --trace${fault ? ` --fault ${fault}` : ''}`;

/** Takes an event of the process away from its listeners, such as a test runner's. */
function divert(event, listener) {
  const others = process.rawListeners(event);
  process.removeAllListeners(event).on(event, listener);
  return () => {
    process.off(event, listener);
    for (const other of others) process.on(event, other);
  };
}
