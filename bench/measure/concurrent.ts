import type { Contender, Workload } from './contender.js';
import { IN_FLIGHT, drive } from './driver.js';
import { ownCpuUs } from './resource-usage.js';
import { sum } from './statistics.js';

/** Makes a contender of a workload that calls servers. It reports the rate, the latency and the CPU time. */
export function concurrent<Result>(workload: Workload<Result>, inFlight = IN_FLIGHT): Contender {
  const { servers = [], check } = workload;
  const serverCpuUs = async () => sum(await Promise.all(servers.map((server) => server.cpuUs())));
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
