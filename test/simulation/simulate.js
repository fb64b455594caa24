import { fixedCluster } from './fixed-cluster.js';
import { PLANTED_FAULTS } from './planted-faults.js';
import { World } from './world.js';

/** Each is an async function of a world, which builds its nodes, runs them, and throws if a check fails. */
export const SCENARIOS = { 'fixed-cluster': fixedCluster };

/** Runs one seed. Gives the counts of what happened, and the violation if there was one. */
export async function simulate(seed, { scenario = 'fixed-cluster', fault, trace } = {}) {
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

/** Runs `seeds` seeds from `from` on, or until `mostFailures` have failed. Gives the failures and the summed counts. */
export async function simulateMany({ from, seeds, mostFailures = 1, progress, ...options }) {
  const summary = { runs: 0, failures: [], counts: {} };
  for (let seed = from; seed < from + seeds && summary.failures.length < mostFailures; seed++) {
    const { violation, counts } = await simulate(seed, options);
    summary.runs++;
    if (violation) summary.failures.push({ seed, violation });
    for (const [what, count] of Object.entries(counts))
      summary.counts[what] = (summary.counts[what] ?? 0) + count;
    progress?.(seed, violation);
  }
  return summary;
}

/** Takes an event of the process away from its listeners, such as a test runner's. */
function divert(event, listener) {
  const others = process.rawListeners(event);
  process.removeAllListeners(event).on(event, listener);
  return () => {
    process.off(event, listener);
    for (const other of others) process.on(event, other);
  };
}
