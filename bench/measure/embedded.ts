/** Times calls within this process, one at a time, with Benchmark.js. */
import Benchmark from 'benchmark';
import type { Contender, Workload } from './contender.js';
import { drive } from './driver.js';

/** Reading the clock costs as much as the fastest calls, so latency is measured apart, in this share of a sample. */
const LATENCY_SHARE = 0.15;
/** Benchmark.js times batches of calls that last about this long, so that its own overhead is negligible. */
const BATCH_SECONDS = 0.001;

/** Makes a contender of a workload that has no server. */
export function embedded<Result>(workload: Workload<Result>): Contender {
  const { call, verify, check } = workload;
  return {
    servers: [],
    check,
    async sample(ms) {
      const { p50Us, p99Us, rate: estimate } = await drive(workload, 1, ms * LATENCY_SHARE);
      const batchSize = Math.ceil(estimate * BATCH_SECONDS);
      const batchesPerSecond = await runsPerSecond(ms * (1 - LATENCY_SHARE), async () => {
        for (let made = 0; made < batchSize; made++) {
          const result = await call(0);
          verify?.(result, 0);
        }
      });
      const rate = batchSize * batchesPerSecond;
      return { rate, timeUs: 1e6 / rate, p50Us, p99Us };
    },
  };
}

function runsPerSecond(ms: number, run: () => Promise<void>): Promise<number> {
  return new Promise((resolve, reject) => {
    new Benchmark({
      defer: true,
      delay: 0,
      minSamples: 2,
      minTime: ms / 8000,
      maxTime: ms / 1000,
      fn(deferred: Benchmark.Deferred) {
        run().then(() => deferred.resolve(), reject);
      },
      onError: ({ target }: { target: Benchmark }) => reject(target.error),
      onComplete: ({ target }: { target: Benchmark }) => resolve(target.hz),
    }).run();
  });
}
