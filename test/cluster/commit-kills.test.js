import { fileURLToPath } from 'node:url';
import { expect } from 'chai';
import { connect } from 'tuplegrid';
import { startManager } from '../../dist/src/manager/manager.js';
import { errorLogger } from '../../dist/src/platform/logging.js';
import {
  COMMIT_STEPS,
  MANAGED_COMMIT_STEPS,
  beginTransfer,
  expectSettled,
  holdCommitAt,
  openAccounts,
  useProxiedCluster,
} from '../support/commit-steps.js';
import { concurrently } from '../support/concurrently.js';
import { startFrameProxy } from '../support/frame-proxy.js';
import { startDaemon, startProgram } from '../support/processes.js';

const TRANSFER = fileURLToPath(new URL('programs/transfer.js', import.meta.url));
const AT_ONCE = 4;

describe('two-phase commit, when a process is killed', () => {
  const cluster = useProxiedCluster();

  const atEach = (steps, run) =>
    concurrently(Object.fromEntries(steps.map((step) => [step.name, (own) => run(step, own)])), AT_ONCE);

  async function expectOver(xid, accounts, outcome) {
    await expectSettled(cluster.observer, accounts, outcome);
    expect(await cluster.observer.outcome(xid)).to.equal(outcome);
    expect((await cluster.observer.transactions()).map(({ id }) => id)).not.to.include(xid);
  }

  async function killClientAt(step, own, manager) {
    const accounts = await openAccounts(cluster.observer);
    const orders = {
      url: cluster.urls[0],
      manager: manager?.url,
      type: accounts.Account.name,
      ids: accounts.ids,
    };
    const client = own(startProgram([TRANSFER, JSON.stringify(orders)]));
    const xid = await client.nextLine();
    const held = holdCommitAt(step, xid, { ...cluster.proxies, manager });
    client.child.stdin.write('commit\n');
    await held.reached;

    await client.stop('SIGKILL');

    const outcome = step.decided ? 'committed' : 'aborted';
    await expectOver(xid, accounts, outcome);
    return { xid, accounts, outcome, held };
  }

  describe('the client, which is its own manager', () => atEach(COMMIT_STEPS, killClientAt));

  describe('the client of a standalone manager', () =>
    atEach(MANAGED_COMMIT_STEPS, async (step, own) => {
      const options = { urls: cluster.urls, host: '127.0.0.1', port: 0, logger: errorLogger };
      const manager = own(await startFrameProxy(own(await startManager(options)).url));
      const { xid, accounts, outcome, held } = await killClientAt(step, own, manager);

      // The manager now carries on from where it was held, and has later commits to make.
      held.release();
      const next = own(await connect(cluster.urls[0], { manager: manager.url }));
      await (await beginTransfer(next, await openAccounts(cluster.observer))).commit();
      await expectOver(xid, accounts, outcome);
    }));

  async function transferHeldAt(step, own) {
    const manager = own(await startDaemon(['manager', '--url', cluster.urls[0]]));
    const proxy = own(await startFrameProxy(manager.url));
    const space = own(await connect(cluster.urls[0], { manager: proxy.url }));
    const accounts = await openAccounts(cluster.observer);
    const tx = await beginTransfer(space, accounts);
    const held = holdCommitAt(step, tx.id, { ...cluster.proxies, manager: proxy });
    const commit = tx.commit();
    await held.reached;
    return { manager, space, accounts, tx, held, commit };
  }

  describe('the standalone manager, whose client finishes the commit', () =>
    atEach(MANAGED_COMMIT_STEPS, async (step, own) => {
      const { manager, accounts, tx, commit } = await transferHeldAt(step, own);

      await manager.stop('SIGKILL');

      await Promise.all([commit, expectOver(tx.id, accounts, 'committed')]);
      expect(tx.status).to.equal('committed');
    }));

  describe('a manager that is frozen, and wakes when all is over', () =>
    atEach(
      [2, 4, 5].map((at) => MANAGED_COMMIT_STEPS[at]),
      async (step, own) => {
        const { manager, space, accounts, tx, held, commit } = await transferHeldAt(step, own);

        manager.child.kill('SIGSTOP');

        await Promise.all([commit, expectOver(tx.id, accounts, 'committed')]);
        await (await beginTransfer(space, await openAccounts(cluster.observer))).commit({ timeout: 2000 });

        held.release();
        manager.child.kill('SIGCONT');
        const next = own(await connect(cluster.urls[0], { manager: manager.url }));
        await (await beginTransfer(next, await openAccounts(cluster.observer))).commit();
        await expectOver(tx.id, accounts, 'committed');
      },
    ));
});
