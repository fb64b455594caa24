/** Generates load in a closed loop: each worker makes its next call when its last one has ended. */
import type { Workload } from './contender.js';
import { percentile } from './statistics.js';

/** The number of workers, unless a row asks for another. */
export const IN_FLIGHT = 64;

/**
 * This ring buffer holds the latencies of a sample, or the latest ones if they don't all fit. It is created once,
 * so that measuring allocates nothing.
 */
const latencies = new Float64Array(1 << 20);

export interface Timing {
  readonly calls: number;
  readonly rate: number;
  readonly p50Us: number;
  readonly p99Us: number;
}

/** Starts calls for `ms`, and times them until the last one has ended. */
export async function drive<Result>(
  { call, verify }: Workload<Result>,
  inFlight: number,
  ms: number,
): Promise<Timing> {
  const start = performance.now();
  const deadline = start + ms;
  let calls = 0;
  async function work(worker: number): Promise<void> {
    let before = performance.now();
    do {
      const result = await call(worker);
      verify?.(result, worker);
      const now = performance.now();
      latencies[calls++ % latencies.length] = now - before;
      before = now;
    } while (before < deadline);
  }
  await Promise.all(Array.from({ length: inFlight }, (_, worker) => work(worker)));
  const rate = (1000 * calls) / (performance.now() - start);
  const sorted = latencies.subarray(0, calls).sort();
  return { calls, rate, p50Us: 1000 * percentile(sorted, 0.5), p99Us: 1000 * percentile(sorted, 0.99) };
}
