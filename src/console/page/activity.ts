/** Rate and latency, from the difference between two readings of the partitions' counters. */
import type { Partition, Usage } from './api.js';

export interface Activity {
  /** Calls a second on each partition; undefined where there aren't two readings to compare. */
  readonly rates: (number | undefined)[];
  readonly rate: number | undefined;
  readonly median: number | undefined;
  readonly p99: number | undefined;
}

type Reading = readonly Pick<Partition, 'usage'>[];

export function activityBetween(before: Reading, after: Reading, elapsedMs: number): Activity {
  const counts: number[] = [];
  let bounds: Usage['latency']['bounds'] = [];
  const rates = after.map(({ usage }, index) => {
    const old = before[index]?.usage;
    if (!usage || !old || old.since !== usage.since || usage.requests < old.requests) return undefined;
    const calls = usage.requests - old.requests;
    const timed = usage.latency.counts.map((count, bucket) => count - old.latency.counts[bucket]!);
    // A busy partition times a smaller share of its calls, so each that it times stands for more.
    const weight = calls / (sum(timed) || 1);
    timed.forEach((count, bucket) => (counts[bucket] = (counts[bucket] ?? 0) + count * weight));
    bounds = usage.latency.bounds;
    return (1000 * calls) / elapsedMs;
  });
  const known = rates.filter((rate) => rate !== undefined);
  return {
    rates,
    rate: known.length > 0 ? sum(known) : undefined,
    median: quantile(bounds, counts, 0.5),
    p99: quantile(bounds, counts, 0.99),
  };
}

const sum = (numbers: readonly number[]): number => numbers.reduce((total, number) => total + number, 0);

/**
 * Estimates a quantile from a histogram. The calls in a bucket are taken to be spread evenly, and those above
 * the last bound count as being at that bound.
 */
function quantile(bounds: readonly number[], counts: readonly number[], share: number): number | undefined {
  let rank = share * sum(counts);
  for (const [bucket, count] of counts.entries()) {
    if (count > 0 && rank <= count) {
      const low = bounds[bucket - 1] ?? 0;
      return low + (((bounds[bucket] ?? low) - low) * rank) / count;
    }
    rank -= count;
  }
  return undefined;
}
