// The README's transfer on a few accounts, where nearly every transfer meets another. A call that fails ends the row.
import { concurrent } from '../measure/driver.js';
import { remoteSpace } from '../servers/tuplegrid.js';
import { spaceStore } from '../workloads/stores.js';
import { inIdOrder, payerFirst, transfers } from '../workloads/transfers.js';

const ACCOUNTS = 10;

function row(partitions, callers) {
  const contender = (mover) => async (context) => {
    const store = spaceStore(await remoteSpace(context, { partitions }));
    return concurrent(await transfers(store, ACCOUNTS, mover(store.space)), callers);
  };
  return {
    name: `unsorted-${partitions}x${callers}`,
    title: `transfer, payer first, 10 accounts, ${callers} at once, ${partitions === 1 ? 'one node' : `${partitions} nodes`}`,
    contenders: { tuplegrid: contender(payerFirst), sorted: contender(inIdOrder) },
    targets: [{ to: 'sorted', atLeast: 0.25 }],
  };
}

export default [row(1, 64), row(3, 64), row(3, 300)];
