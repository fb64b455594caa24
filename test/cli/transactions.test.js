import { join } from 'node:path';
import { expect } from 'chai';
import { defineType } from 'tuplegrid';
import { Write } from '../../dist/space/protocol/data-messages.js';
import { TxFlag } from '../../dist/space/protocol/data-request.js';
import { Define } from '../../dist/space/protocol/session-messages.js';
import { Intervene, Prepare, Transactions } from '../../dist/space/protocol/transaction-messages.js';
import { idsOn } from '../support/backends.js';
import { fails, servedSpace, succeeds } from '../support/command-line.js';
import { scratchFolder } from '../support/commands.js';
import { concurrently } from '../support/concurrently.js';
import { rawClient } from '../support/raw-client.js';
import { rejection, until } from '../support/waiting.js';

const Item = defineType('Item', { id: 'id' });

/** Prepares a write on partitions 1 and 2, for a home that has another history than partition 0's. */
async function strand(own, { space, urls }, id) {
  const xid = `attempt-of-${id}`;
  for (const partition of [1, 2]) {
    const client = own(await rawClient(urls[partition]));
    const header = [xid, TxFlag.first, Date.now(), 60_000, id, null];
    client.request(0, Define, [0, Item.shape.definition]);
    client.request(1, Write, [0, header, 0, { id: idsOn(space, partition)[0] }, 0, null]);
    await client.next();
    client.request(2, Prepare, [xid, 'raw', [0, 'a lost history']]);
    expect(await client.next()).to.deep.equal([2, true]);
    client.stop();
  }
}

describe('tuplegrid transactions', () =>
  concurrently({
    async 'lists open transactions, and aborts one'(own) {
      const { space, run } = own(await servedSpace(2));
      const tx = await space.begin();
      await tx.writeMultiple(
        Item,
        [0, 1].map((partition) => ({ id: idsOn(space, partition)[0] })),
      );
      const [listed] = await succeeds(run('transactions'));
      expect(listed).to.deep.include({ id: tx.id, status: 'active', partitions: [0, 1], locks: 2 });
      await fails(run('transactions', '--resolve', tx.id, 'commit'), 1, "isn't stranded");
      expect(await succeeds(run('transactions', '--abort', tx.id))).to.deep.equal([
        { id: tx.id, outcome: 'aborted', partitions: [0, 1] },
      ]);
      await rejection(tx.commit(), 'TRANSACTION_ABORTED');
    },

    async 'resolves a stranded one, but not against what another partition knows'(own) {
      const folder = own(await scratchFolder());
      const served = own(await servedSpace(3, (index) => ({ data: join(folder.path, String(index)) })));
      const { space, run } = served;
      const { cluster } = space;
      await strand(own, served, 'payment');
      await until(async () => {
        const shares = await Promise.all([1, 2].map((partition) => cluster.ask(partition, Transactions, {})));
        return shares.every(([share]) => share.stranded);
      });
      await cluster.ask(1, Intervene, { id: 'payment', action: 'resolve-commit' });

      const [[listed]] = await Promise.all([
        succeeds(run('transactions')),
        fails(run('transactions', '--resolve', 'payment', 'abort'), 1, 'was committed on partition 1'),
      ]);
      expect(listed).to.deep.include({ id: 'payment', status: 'stranded', partitions: [2] });
      expect(await succeeds(run('transactions', '--resolve', 'payment', 'commit'))).to.deep.equal([
        { id: 'payment', outcome: 'committed', partitions: [2] },
      ]);
      expect(await space.count(Item, {})).to.equal(2);
    },
  }));
