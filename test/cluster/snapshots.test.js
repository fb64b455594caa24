// What snapshots do when messages are held up or lost, and at the limits of a node.
import { expect } from 'chai';
import { connect, openSpace } from 'tuplegrid';
import { freshType } from '../support/backends.js';
import { servedSpace } from '../support/command-line.js';
import {
  COMMIT_STEPS,
  beginTransfer,
  holdCommitAt,
  openAccounts,
  useProxiedCluster,
} from '../support/commit-steps.js';
import { owning } from '../support/concurrently.js';
import { rejection, until } from '../support/waiting.js';

const balancesIn = async (view, { Account, ids }) =>
  (await view.readByIds(Account, ids)).map(({ balance }) => balance);

describe('a snapshot of a cluster', () => {
  const cluster = useProxiedCluster();
  let space, accounts;
  beforeEach(async () => {
    space = await connect(cluster.urls);
    accounts = await openAccounts(space);
  });
  afterEach(() => space.close());

  const balances = (on = space) => on.snapshot((view) => balancesIn(view, accounts));

  /** Gives a function that lists the arguments of the requests of that name that the partition has had since. */
  function watch(partition, wanted) {
    const { seen } = cluster.proxies[partition];
    const from = seen.length;
    return () => seen.slice(from).flatMap(({ name, args }) => (name === wanted ? [args] : []));
  }

  for (const step of COMMIT_STEPS) {
    it(`has ${step.decided ? 'all' : 'none'} of a commit that is stopped ${step.name}`, async () => {
      const tx = await beginTransfer(space, accounts);
      const held = holdCommitAt(step, tx.id, cluster.proxies);
      const committed = tx.commit();
      await held.reached;
      const expected = step.decided ? [80, 110, 110] : [100, 100, 100];
      await cluster.observer.snapshot(async (view) => {
        expect(await balancesIn(view, accounts)).to.deep.equal(expected);
        held.release();
        await committed;
        expect(await balancesIn(view, accounts)).to.deep.equal(expected);
      });
      expect(await balances(cluster.observer)).to.deep.equal([80, 110, 110]);
    });
  }

  it('is shared by the callers who wait together, and closed when the last has ended', async () => {
    const [reads, closed] = [watch(0, 'getMany'), watch(0, 'closeView')];
    await Promise.all(Array.from({ length: 20 }, () => balances()));
    const views = new Set(reads().map(([, view]) => view));
    expect(views.size).to.equal(1);
    await until(() => closed().some(([view]) => views.has(view)));
  });

  it('is not shared with a caller who comes once the holds have been sent', async () => {
    const reads = watch(0, 'getMany');
    const held = cluster.proxies[2].hold('openView', 'reply');
    const first = balances();
    await held.reached;
    const second = balances();
    held.release();
    await Promise.all([first, second]);
    expect(new Set(reads().map(([, view]) => view)).size).to.equal(2);
  });

  it('lets writers go on while a partition is slow to answer, and is then taken again', async () => {
    const held = cluster.proxies[2].hold('hold', 'request');
    const taken = balances();
    await held.reached;
    await (await beginTransfer(cluster.observer, accounts)).commit();
    held.release();
    expect(await taken).to.deep.equal([80, 110, 110]);
  });

  it('asks for longer holds while they keep running out', async () => {
    const holds = watch(0, 'hold');
    const { Account, ids } = accounts;
    let held = cluster.proxies[0].hold('openView', 'request');
    const taken = balances();
    for (let round = 0; round < 2; round++) {
      await held.reached;
      // This write is answered when the hold has run out.
      await cluster.observer.write(Account, { id: ids[0], balance: 100 });
      const late = held;
      if (round === 0) held = cluster.proxies[0].hold('openView', 'request');
      late.release();
    }
    await taken;
    expect([...new Set(holds().map(([, holdMs]) => holdMs))].slice(0, 2)).to.deep.equal([50, 100]);
  });

  for (const message of ['hold', 'openView']) {
    it(`is taken again when a connection is lost with the answer to ${message}`, async () => {
      const held = cluster.proxies[1].hold(message, 'reply');
      const taken = balances();
      await held.reached;
      held.cut();
      expect(await taken).to.deep.equal([100, 100, 100]);
    });
  }

  it('expires on every partition with a connection, though the handle connects again', async () => {
    const { Account, ids } = accounts;
    await space.snapshot(async (view) => {
      const held = cluster.proxies[1].hold('count', 'reply');
      const counted = view.count(Account, {});
      await held.reached;
      held.cut();
      expect((await rejection(counted, 'SNAPSHOT_EXPIRED')).message).to.include('partition 1 was lost');
      expect(await space.count(Account, {})).to.equal(3);
      for (const id of ids) await rejection(view.readById(Account, id), 'SNAPSHOT_EXPIRED');
    });
  });

  it('is refused if a node is of a release without snapshots, and nothing is held', async () => {
    const holds = watch(0, 'hold');
    space.cluster.session(2).connection.minor = 0;
    expect((await rejection(balances(), 'PROTOCOL_ERROR')).message).to.match(/partition 2 .* no snapshots/);
    expect(holds()).to.deep.equal([]);
  });

  it("bounds a call's work only for a timeout that is given, and only on nodes that can", async () => {
    const { Account } = accounts;
    const bounds = [0, 1, 2].map((partition) => watch(partition, 'boundWork'));
    for (const timeout of [undefined, 0, Infinity]) await space.count(Account, {}, { timeout });
    await space.read(Account, {}, { timeout: 9000 });
    space.cluster.session(2).connection.minor = 0;
    await space.count(Account, {}, { timeout: 9000 });
    await space.count(Account, {});
    expect(bounds.map((sent) => sent().length)).to.deep.equal([1, 1, 0]);
  });

  it("bounds a call's work on a connection that is still opening", async () => {
    const { Account, ids } = accounts;
    const bounds = watch(0, 'boundWork');
    const tx = await cluster.observer.begin();
    await tx.takeById(Account, ids[0]);
    space.cluster.session(0).connection.abandon('the test says so');
    const cleared = space.clear(Account, { id: ids[0] }, { timeout: 20_000 });
    await until(() => bounds().length === 1);
    await tx.abort();
    expect(await cleared).to.equal(1);
  });
});

describe('a snapshot', () => {
  const Thing = freshType();
  const things = Array.from({ length: 60 }, (_, id) => ({ id, text: 'x'.repeat(100) }));

  for (const partitions of [1, 3]) {
    it(`expires past snapshotBytes, and the writer goes on, with ${partitions} partitions`, () =>
      owning(async (own) => {
        const space = own(await openSpace({ partitions, limits: { snapshotBytes: 1000 } }));
        await space.writeMultiple(Thing, things);
        await space.snapshot(async (view) => {
          await space.takeById(Thing, 0);
          expect(await view.count(Thing, {})).to.equal(60);
          expect(await space.clear(Thing, {})).to.equal(59);
          expect((await rejection(view.count(Thing, {}), 'SNAPSHOT_EXPIRED')).message).to.include(
            'snapshotBytes',
          );
        });
      }));

    it(`is refused past the limit snapshots until one has ended, with ${partitions} partitions`, () =>
      owning(async (own) => {
        const space = own(await openSpace({ partitions, limits: { snapshots: 1 } }));
        const count = () => space.snapshot((view) => view.count(Thing, {}));
        const refusal = await space.snapshot(() => rejection(count(), 'LIMIT_EXCEEDED'));
        expect(refusal.message).to.include('snapshots');
        expect(await Promise.all([count(), count()])).to.deep.equal([0, 0]);
      }));
  }

  it('may be taken with the read-only token', () =>
    owning(async (own) => {
      const [token, readToken] = ['the-full-token-of-a-test', 'the-read-token-of-a-test'];
      const { space, url } = own(await servedSpace(2, () => ({ token, readToken })));
      await space.writeMultiple(Thing, things);
      const reader = own(await connect(url, { token: readToken }));
      await reader.snapshot(async (view) => {
        await space.clear(Thing, {});
        expect(await view.count(Thing, {}, { timeout: 20_000 })).to.equal(60);
        expect(await view.count(freshType(), {})).to.equal(0);
      });
    }));

  it('fails with UNAVAILABLE while a partition is away', () =>
    owning(async (own) => {
      const served = await servedSpace(2);
      const space = own(await connect(served.url, { connectTimeout: 200 }));
      await served.stop();
      await rejection(space.snapshot(expect.fail), 'UNAVAILABLE');
    }));
});
