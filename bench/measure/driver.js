// The concurrent driver: a closed loop of workers, each of which makes its next call when its last has ended.
import { percentile } from './statistics.js';

export const IN_FLIGHT = 64;

/** The latencies of a sample, or its latest if it has more. Made once, so that measuring allocates nothing. */
const latencies = new Float64Array(1 << 20);

/**
 * Starts calls for `ms`, and times them until the last has ended. A workload whose calls are very short checks
 * each result in `verify`, which spares it a promise of its own.
 */
export async function drive({ call, verify }, inFlight, ms) {
  const start = performance.now();
  const deadline = start + ms;
  let calls = 0;
  async function work(worker) {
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

export function ownCpuUs() {
  const { user, system } = process.cpuUsage();
  return user + system;
}

export async function total(servers, read) {
  const figures = await Promise.all(servers.map(read));
  return figures.reduce((sum, figure) => sum + figure, 0);
}

/** Makes a contender of a workload that calls servers. */
export function concurrent(workload, inFlight = IN_FLIGHT) {
  const { servers, check } = workload;
  const serverCpuUs = () => total(servers, (server) => server.cpuUs());
  return {
    servers,
    check,
    async sample(ms) {
      const serverBefore = await serverCpuUs();
      const clientBefore = ownCpuUs();
      const { calls, ...figures } = await drive(workload, inFlight, ms);
      const client = ownCpuUs() - clientBefore;
      const server = (await serverCpuUs()) - serverBefore;
      return {
        ...figures,
        serverCpuUs: server / calls,
        clientCpuUs: client / calls,
        cpuUs: (server + client) / calls,
      };
    },
  };
}
