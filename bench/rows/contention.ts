/**
 * These rows run the README's transfer on so few accounts that nearly every transfer conflicts with another.
 * A call that fails, even after its retries, fails the row.
 */
import { concurrent } from '../measure/concurrent.js';
import type { RowDefinition, SetUp } from '../measure/row.js';
import { remoteSpace } from '../servers/tuplegrid.js';
import { type SpaceTransfer, inIdOrder, payerFirst } from '../workloads/space-transfers.js';
import { spaceStore } from '../workloads/stores.js';
import { transfers } from '../workloads/transfers.js';

const ACCOUNTS = 10;

function row({ partitions, callers }: { partitions: number; callers: number }): RowDefinition {
  function contender(transferOn: SpaceTransfer): SetUp {
    return async (context) => {
      const deployment = await remoteSpace(context, { partitions });
      return concurrent(
        await transfers(spaceStore(deployment), ACCOUNTS, transferOn(deployment.space)),
        callers,
      );
    };
  }
  return {
    name: `unsorted-${partitions}x${callers}`,
    title: `transfer, payer first, 10 accounts, ${callers} at once, ${partitions === 1 ? 'one node' : `${partitions} nodes`}`,
    contenders: { tuplegrid: contender(payerFirst), sorted: contender(inIdOrder) },
    targets: [{ to: 'sorted', atLeast: 0.25 }],
  };
}

export const contentionRows: readonly RowDefinition[] = [
  row({ partitions: 1, callers: 64 }),
  row({ partitions: 3, callers: 64 }),
  row({ partitions: 3, callers: 300 }),
];
