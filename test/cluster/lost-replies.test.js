import { expect } from 'chai';
import { connect } from 'tuplegrid';
import {
  COMMIT_STEPS,
  beginTransfer,
  expectSettled,
  holdCommitAt,
  openAccounts,
  useProxiedCluster,
} from '../support/commit-steps.js';
import { concurrently } from '../support/concurrently.js';
import { rejection, until } from '../support/waiting.js';

describe('a message that is lost or late', () => {
  const cluster = useProxiedCluster();

  async function setUp(own) {
    return { space: own(await connect(cluster.urls[0])), accounts: await openAccounts(cluster.observer) };
  }
  const holdCommit = (tx, phase) => cluster.proxies[0].hold('commit', phase, ([xid]) => xid === tx.id);

  describe('in two-phase commit, with its connection', () =>
    concurrently(
      Object.fromEntries(
        COMMIT_STEPS.map((step) => [
          step.name,
          async (own) => {
            const { space, accounts } = await setUp(own);
            const tx = await beginTransfer(space, accounts);
            const held = holdCommitAt(step, tx.id, cluster.proxies);
            const commit = step.decided ? tx.commit() : rejection(tx.commit(), 'TRANSACTION_ABORTED');
            await held.reached;
            held.cut();

            await commit;
            expect(tx.status).to.equal(step.decided ? 'committed' : 'aborted');
            await expectSettled(cluster.observer, accounts, tx.status);
          },
        ]),
      ),
    ));

  describe('elsewhere', () =>
    concurrently({
      async "a one-phase commit's reply: it resolves, and is applied once"(own) {
        const { space, accounts } = await setUp(own);
        const { Account, ids } = accounts;
        let runs = 0;
        await space.transaction(async (tx) => {
          runs++;
          await tx.change(Account, { id: ids[0] }, { $inc: { balance: 1 } });
          const held = holdCommit(tx, 'reply');
          void held.reached.then(held.cut);
        });
        expect([runs, (await cluster.observer.readById(Account, ids[0])).balance]).to.deep.equal([1, 101]);
      },

      async "a change's reply outside a transaction: OUTCOME_UNKNOWN, and it isn't repeated"(own) {
        const { space, accounts } = await setUp(own);
        const { Account, ids } = accounts;
        const held = cluster.proxies[0].hold('change', 'reply', ([, tx]) => tx === null);
        const change = space.change(Account, { id: ids[0] }, { $inc: { balance: 1 } });
        await held.reached;
        held.cut();
        expect((await rejection(change, 'OUTCOME_UNKNOWN')).retryable).to.equal(false);
        expect((await space.readById(Account, ids[0])).balance).to.equal(101);
      },

      async "a commit's reply, past its timeout: OUTCOME_UNKNOWN, then space.outcome tells"(own) {
        const { space, accounts } = await setUp(own);
        const tx = await beginTransfer(space, accounts);
        const endings = [];
        await tx.join({ finishTransaction: (_, committed) => endings.push(committed) });
        const held = holdCommit(tx, 'reply');

        const [error] = await Promise.all([
          rejection(tx.commit({ timeout: 500 }), 'OUTCOME_UNKNOWN'),
          held.reached,
        ]);
        expect(error.message).to.include(tx.id);
        expect([tx.status, endings]).to.deep.equal(['unknown', []]);
        expect(await cluster.observer.outcome(tx.id)).to.equal('committed');
        await expectSettled(cluster.observer, accounts, 'committed');

        held.release();
        await until(() => endings.length > 0);
        expect([tx.status, endings]).to.deep.equal(['committed', [true]]);
      },

      async 'a commit that never arrives: OUTCOME_UNKNOWN, active, and at last aborted'(own) {
        const { space, accounts } = await setUp(own);
        const tx = await beginTransfer(space, accounts);
        const held = holdCommit(tx, 'request');

        await Promise.all([rejection(tx.commit({ timeout: 500 }), 'OUTCOME_UNKNOWN'), held.reached]);
        expect(await cluster.observer.outcome(tx.id)).to.equal('active');

        held.cut();
        await until(() => tx.status === 'aborted');
        await expectSettled(cluster.observer, accounts, 'aborted');
        expect(await cluster.observer.outcome(tx.id)).to.equal('aborted');
      },
    }));
});
