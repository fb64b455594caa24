/**
 * This row measures what a transaction costs as partitions are added. It reports CPU time and messages, because
 * the rate says little on a machine that has fewer cores than there are processes.
 */
import { concurrent } from '../measure/concurrent.js';
import { IN_FLIGHT, drive } from '../measure/driver.js';
import type { RowDefinition, SetUp } from '../measure/row.js';
import { sum } from '../measure/statistics.js';
import { remoteSpace } from '../servers/tuplegrid.js';
import { entryByEntry } from '../workloads/space-transfers.js';
import { spaceStore } from '../workloads/stores.js';
import { transfers } from '../workloads/transfers.js';
import { ACCOUNTS } from './transactions.js';

const PARTITION_COUNTS = [1, 2, 4, 8];
const BURST_MS = 200;
/** Each server's JIT compiler must finish its work before the timing, or that would count as the calls' CPU time. */
const WARM_UP_CALLS_PER_SERVER = 4000;

const nameOf = (partitions: number) => `${partitions}-partition`;

function transfersOn(partitions: number): SetUp {
  return async (context) => {
    const { space, servers } = await remoteSpace(context, { partitions });
    const workload = await transfers(spaceStore({ space, servers }), ACCOUNTS, entryByEntry(space));
    let warmUpCalls = partitions * context.size(WARM_UP_CALLS_PER_SERVER);
    while (warmUpCalls > 0) warmUpCalls -= (await drive(workload, IN_FLIGHT, BURST_MS)).calls;
    return {
      ...concurrent(workload),
      async finish() {
        await Promise.all(servers.map((server) => server.startCountingRequests()));
        const { calls } = await drive(workload, IN_FLIGHT, BURST_MS);
        const requests = sum(await Promise.all(servers.map((server) => server.requestCount())));
        if (requests < calls) throw new Error("the probe no longer sees the servers' requests");
        return { messages: requests / calls };
      },
    };
  };
}

export const partitionRows: readonly RowDefinition[] = [
  {
    name: 'partition-cost',
    title: 'CPU time and messages for a transfer between any two accounts',
    figure: 'cpuUs',
    contenders: Object.fromEntries(PARTITION_COUNTS.map((count) => [nameOf(count), transfersOn(count)])),
    targets: PARTITION_COUNTS.slice(1).map((count) => ({ of: nameOf(count), to: nameOf(1) })),
  },
];
