// What a transaction costs as partitions are added. With fewer cores than processes, the rate says little.
import { IN_FLIGHT, concurrent, drive, total } from '../measure/driver.js';
import { remoteSpace } from '../servers/tuplegrid.js';
import { spaceStore } from '../workloads/stores.js';
import { inTransaction, transfers } from '../workloads/transfers.js';
import { ACCOUNTS } from './transactions.js';

const COUNTS = [1, 2, 4, 8];
const BURST_MS = 200;
/** Compiling would count as the calls' CPU time, and each server has to compile for itself. */
const WARM_UP_CALLS_PER_SERVER = 4000;

const nameOf = (partitions) => `${partitions}-partition`;

const on = (partitions) => async (context) => {
  const { space, servers } = await remoteSpace(context, { partitions });
  const workload = await transfers(spaceStore({ space, servers }), ACCOUNTS, inTransaction(space));
  for (let left = partitions * context.size(WARM_UP_CALLS_PER_SERVER); left > 0;)
    left -= (await drive(workload, IN_FLIGHT, BURST_MS)).calls;
  return {
    ...concurrent(workload),
    async finish() {
      await Promise.all(servers.map((server) => server.ask('countRequests')));
      const { calls } = await drive(workload, IN_FLIGHT, BURST_MS);
      const requests = await total(servers, (server) => server.ask('requests'));
      if (requests < calls) throw new Error("the probe no longer sees the servers' requests");
      return { messages: requests / calls };
    },
  };
};

export default [
  {
    name: 'partition-cost',
    title: 'CPU time and messages for a transfer between any two accounts',
    figure: 'cpuUs',
    contenders: Object.fromEntries(COUNTS.map((count) => [nameOf(count), on(count)])),
    targets: COUNTS.slice(1).map((count) => ({ of: nameOf(count), to: nameOf(1) })),
  },
];
