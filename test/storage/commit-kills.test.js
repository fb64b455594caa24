// One transfer is held at each step of two-phase commit, each on its own connections, and one kill catches them all.
import { rmSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { expect } from 'chai';
import { connect } from 'tuplegrid';
import {
  COMMIT_STEPS,
  MANAGED_COMMIT_STEPS,
  beginTransfer,
  expectSettled,
  holdCommitAt,
  openAccounts,
  useProxiedCluster,
} from '../support/commit-steps.js';
import { owning } from '../support/concurrently.js';
import { startFrameProxy } from '../support/frame-proxy.js';
import { startProgram } from '../support/processes.js';
import { rejection, until } from '../support/waiting.js';
import { newDirectory } from './support/directories.js';
import { takeSnapshot } from './support/snapshots.js';

const program = (name) => fileURLToPath(new URL(`programs/${name}.js`, import.meta.url));
const stepNamed = (name) => COMMIT_STEPS.find((step) => step.name === name);

describe('two-phase commit with data directories', function () {
  this.timeout(120_000);
  const directories = [];
  const cluster = useProxiedCluster({ flags: (index) => ['--data', (directories[index] = newDirectory())] });

  const kill = (...indexes) => Promise.all(indexes.map((at) => cluster.nodes[at].stop('SIGKILL')));

  async function revive(...indexes) {
    await Promise.all(indexes.map(async (at) => (cluster.nodes[at] = await cluster.nodes[at].restart())));
    await until(() => cluster.observer.transactions().catch(() => false), 'the observer to reconnect');
  }

  /** Each commit's `told` is what its client hears in the end. */
  async function holdCommits(own, steps, managers = []) {
    const begun = await Promise.all(
      steps.map(async (step, at) => {
        const space = own(await connect(cluster.urls, { manager: managers[at]?.url }));
        const accounts = await openAccounts(cluster.observer);
        return { step, space, accounts, tx: await beginTransfer(space, accounts) };
      }),
    );
    const commits = begun.map((commit, at) => {
      const held = holdCommitAt(commit.step, commit.tx.id, { ...cluster.proxies, manager: managers[at] });
      const told = commit.tx.commit({ timeout: 100_000 }).then(
        () => 'committed',
        (error) => (error.code === 'TRANSACTION_ABORTED' ? 'aborted' : error.code),
      );
      return { ...commit, held, told };
    });
    await Promise.all(commits.map(({ held }) => held.reached));
    return commits;
  }

  async function expectOver(commits, outcomes) {
    await until(async () => (await cluster.observer.transactions()).length === 0, 'all to be settled');
    await Promise.all(
      commits.map(({ step, accounts }, at) =>
        expectSettled(cluster.observer, accounts, outcomes[at]).catch((error) => {
          throw new Error(`${step.name}: ${error.message}`, { cause: error });
        }),
      ),
    );
  }

  const decidedOnly = ({ step }) => (step.decided ? 'committed' : 'aborted');

  const VICTIMS = { home: [0], 'another partition': [1], 'every partition': [0, 1, 2] };
  for (const [victim, indexes] of Object.entries(VICTIMS)) {
    it(`survives the kill of ${victim} at each step`, () =>
      owning(async (own) => {
        const commits = await holdCommits(own, COMMIT_STEPS);

        await kill(...indexes);
        await revive(...indexes);
        for (const { held } of commits) held.release();

        const told = await Promise.all(commits.map((commit) => commit.told));
        for (const [at, commit] of commits.entries()) {
          // A home that lives may still decide on the votes that reached its manager.
          const allowed = [decidedOnly(commit), ...(indexes.includes(0) ? [] : ['committed'])];
          expect(told[at], commit.step.name).to.be.oneOf(allowed);
        }
        await expectOver(commits, told);
        // Each client has reconnected by itself.
        await Promise.all(commits.map(({ space }) => openAccounts(space)));
      }));
  }

  it('survives the kill of the manager at each step', () =>
    owning(async (own) => {
      const orders = { urls: cluster.urls, count: MANAGED_COMMIT_STEPS.length };
      const managers = own(startProgram([program('managers'), JSON.stringify(orders)]));
      const proxies = await Promise.all(
        JSON.parse(await managers.nextLine()).map(async (url) => own(await startFrameProxy(url))),
      );
      const commits = await holdCommits(own, MANAGED_COMMIT_STEPS, proxies);

      await managers.stop('SIGKILL');

      const told = await Promise.all(commits.map((commit) => commit.told));
      expect(told).to.deep.equal(commits.map(() => 'committed'));
      await expectOver(commits, told);
    }));

  it('survives the kill of the client at each step, and then of every partition', () =>
    owning(async (own) => {
      const commits = await Promise.all(
        COMMIT_STEPS.map(async (step) => ({ step, accounts: await openAccounts(cluster.observer) })),
      );
      const transfers = commits.map(({ accounts: { Account, ids } }) => ({ type: Account.name, ids }));
      const client = own(
        startProgram([program('transfers'), JSON.stringify({ url: cluster.urls, transfers })]),
      );
      const xids = JSON.parse(await client.nextLine());
      const reached = commits.map(({ step }, at) => holdCommitAt(step, xids[at], cluster.proxies).reached);
      client.child.stdin.write('commit\n');
      await Promise.all(reached);

      await client.stop('SIGKILL');
      await expectOver(commits, commits.map(decidedOnly));
      await kill(0, 1, 2);
      await revive(0, 1, 2);
      await expectOver(commits, commits.map(decidedOnly));
    }));

  it('keeps the locks of a prepared transaction, in a log or a snapshot, for as long as its home is down', () =>
    owning(async (own) => {
      const [commit] = await holdCommits(own, [stepNamed('with the commit on its way to home')]);
      const { Account, ids } = commit.accounts;
      await kill(0);
      await takeSnapshot(cluster.observer, directories[2], 2);
      await kill(1, 2);
      await Promise.all([1, 2].map(async (at) => (cluster.nodes[at] = await cluster.nodes[at].restart())));

      for (const id of ids.slice(1)) {
        await until(() =>
          cluster.observer.readById(Account, id, { timeout: 0 }).catch(({ code }) => code !== 'UNAVAILABLE'),
        );
        const error = await rejection(
          cluster.observer.write(Account, { id, balance: 0 }, { timeout: 0 }),
          'LOCK_TIMEOUT',
        );
        expect(error.message).to.include(commit.tx.id);
      }
      await revive(0);
      expect(await commit.told).to.equal('aborted');
      await expectOver([commit], ['aborted']);
    }));

  // This comes last, as it leaves a transaction prepared.
  it('stays prepared, and logs an error, if its home comes back empty', () =>
    owning(async (own) => {
      const [commit] = await holdCommits(own, [stepNamed('with the commit on its way to home')]);
      await kill(0);
      rmSync(directories[0], { recursive: true });
      await revive(0);

      expect(await commit.told).to.equal('OUTCOME_UNKNOWN');
      for (const at of [1, 2]) {
        const complaint = await until(() =>
          cluster.nodes[at]
            .stderr()
            .split('\n')
            .find((line) => line.includes('has lost its data') && line.endsWith('}')),
        );
        expect(JSON.parse(complaint)).to.include({ level: 50, transaction: commit.tx.id, home: 0 });
        await rejection(
          cluster.observer.takeById(commit.accounts.Account, commit.accounts.ids[at], { timeout: 0 }),
          'LOCK_TIMEOUT',
        );
      }
      const [open, ...others] = await cluster.observer.transactions();
      expect(open).to.deep.include({ id: commit.tx.id, status: 'prepared', partitions: [1, 2] });
      expect(others).to.deep.equal([]);
    }));
});
