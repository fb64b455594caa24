// Calls within this process, one at a time, timed by Benchmark.js.
import Benchmark from 'benchmark';
import { drive } from './driver.js';

/** Reading the clock costs as much as the fastest calls, so latency has a short pass of its own. */
const LATENCY_SHARE = 0.15;
/** Benchmark.js is told of a run of calls about this long, so that its own cost is lost among them. */
const RUN_SECONDS = 0.001;

/** Makes a contender of a workload that has no server. */
export function embedded({ call, verify, check }) {
  return {
    servers: [],
    check,
    async sample(ms) {
      const { p50Us, p99Us, rate: estimate } = await drive({ call, verify }, 1, ms * LATENCY_SHARE);
      const calls = Math.ceil(estimate * RUN_SECONDS);
      const runsPerSecond = await clock(ms * (1 - LATENCY_SHARE), async () => {
        for (let made = 0; made < calls; made++) {
          const result = await call(0);
          verify?.(result, 0);
        }
      });
      const rate = calls * runsPerSecond;
      return { rate, timeUs: 1e6 / rate, p50Us, p99Us };
    },
  };
}

function clock(ms, run) {
  return new Promise((resolve, reject) => {
    new Benchmark({
      defer: true,
      delay: 0,
      minSamples: 2,
      minTime: ms / 8000,
      maxTime: ms / 1000,
      fn(deferred) {
        run().then(() => deferred.resolve(), reject);
      },
      onError: ({ target }) => reject(target.error),
      onComplete: ({ target }) => resolve(target.hz),
    }).run();
  });
}
