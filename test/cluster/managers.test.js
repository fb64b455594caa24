import { expect } from 'chai';
import { connect } from 'tuplegrid';
import { beginTransfer, expectSettled, openAccounts, startProxiedCluster } from '../support/commit-steps.js';
import { owning } from '../support/concurrently.js';
import { startFrameProxy } from '../support/frame-proxy.js';
import { freePorts, startDaemon } from '../support/processes.js';
import { startTcpProxy } from '../support/tcp-proxy.js';
import { rejection, until } from '../support/waiting.js';

describe('standalone managers', () => {
  let cluster;
  before(async () => (cluster = await startProxiedCluster()));
  after(() => cluster?.stop());

  /** A manager that is known by the URL of a proxy, which shows the commits that it is asked for. */
  async function watchedManager(own) {
    const [port] = await freePorts(1);
    const proxy = own(await startFrameProxy(`ws://127.0.0.1:${port}`));
    const args = ['manager', `--url=${cluster.urls[1]}`, `--port=${port}`, `--advertise=${proxy.url}`];
    const daemon = own(await startDaemon(args));
    const ran = (tx) => proxy.seen.some(({ name, args }) => name === 'coordinate' && args[0] === tx.id);
    return { url: proxy.url, daemon, ran };
  }

  async function transfer(space) {
    const accounts = await openAccounts(space);
    const tx = await beginTransfer(space, accounts);
    await tx.commit();
    await expectSettled(space, accounts, 'committed');
    return tx;
  }

  it('run the distributed commits of those who name or discover them, and no others', () =>
    owning(async (own) => {
      const manager = await watchedManager(own);
      const open = async (choice) => own(await connect(cluster.urls[0], { manager: choice }));
      expect(manager.ran(await transfer(await open(manager.url)))).to.equal(true);
      expect(manager.ran(await transfer(await open('discover')))).to.equal(true);
      expect(manager.ran(await transfer(await open(undefined)))).to.equal(false);

      const space = await open('discover');
      const { Account, ids } = await openAccounts(space);
      const local = await beginTransfer(space, { Account, ids: ids.slice(0, 1) });
      await local.commit();
      expect([local.kind, manager.ran(local)]).to.deep.equal(['local', false]);
    }));

  it('are done without until one is discovered, and used again after a restart', () =>
    owning(async (own) => {
      const space = own(await connect(cluster.urls[0], { manager: 'discover' }));
      await transfer(space);
      const manager = await watchedManager(own);
      await until(async () => manager.ran(await transfer(space)));

      await manager.daemon.stop();
      expect(manager.ran(await transfer(space))).to.equal(false);

      own(await manager.daemon.restart());
      await until(async () => manager.ran(await transfer(space)));
    }));

  it("leave no lock behind, and are passed over, when they can't reach a partition that the client can", () =>
    owning(async (own) => {
      const way = own(await startTcpProxy(cluster.urls[0]));
      const manager = own(await startDaemon(['manager', '--url', way.url]));
      const space = own(await connect(cluster.urls[0], { manager: manager.url }));
      const accounts = await openAccounts(space);
      await way.stop();

      const tx = await beginTransfer(space, accounts);
      // It aborts, unless the manager loses home only after it has sent the commit.
      const error = await tx.commit().catch((thrown) => thrown);
      if (error) expect([error.code, error.retryable]).to.deep.equal(['TRANSACTION_ABORTED', true]);
      await expectSettled(space, accounts, error ? 'aborted' : 'committed');
      await transfer(space);
    }));

  it('must be there, and be managers, when they are named', () =>
    owning(async (own) => {
      const [port] = await freePorts(1);
      const absent = `ws://127.0.0.1:${port}`;
      const error = await rejection(connect(cluster.urls[0], { manager: absent }), 'UNAVAILABLE');
      expect(error.message).to.include(absent);
      await rejection(connect(cluster.urls[0], { manager: cluster.urls[1] }), 'PROTOCOL_ERROR');
      await rejection(connect(cluster.urls[0], { manager: 'discovery' }), 'INVALID_ARGUMENT');

      const { url } = own(await startDaemon(['manager', '--url', cluster.urls[0]]));
      expect((await rejection(connect(url), 'PROTOCOL_ERROR')).message).to.include('transaction manager');
    }));
});
