import { expect } from 'chai';
import { ReadModifiers, connect } from 'tuplegrid';
import { freshType } from '../support/backends.js';
import { startCluster } from '../support/processes.js';
import { startTcpProxy } from '../support/tcp-proxy.js';
import { rejection, until } from '../support/waiting.js';
import { fail, idsIn, latch, spread } from './fixtures.js';

describe("trouble in a guest's part", () => {
  let cluster, owner, T, a, b, c;
  const opened = [];
  const open = async (url = cluster.urls[0]) => opened[opened.push(await connect(url)) - 1];
  before(async () => (cluster = await startCluster()));
  after(() => cluster?.stop());
  beforeEach(async () => {
    owner = await open();
    ({ T, a, b, c } = spread(owner));
  });
  afterEach(() => Promise.all(opened.splice(0).map((space) => space.close())));

  async function closeInPart(token) {
    const guest = await open();
    const part = guest.resume(token, (tx) => tx.write(T, { id: b }).then(() => guest.close()));
    await rejection(part, 'CLOSED');
  }

  it('aborts the transaction if the guest closes on its way in', async () => {
    const guest = await open();
    // An open transaction makes `close` wait, so that the part is let in meanwhile.
    await (await guest.begin()).writeMultiple(freshType(), [{ id: a }, { id: b }, { id: c }]);
    const tx = await owner.begin();
    await tx.write(T, { id: a });
    const part = guest.resume(await tx.export(), (inner) => void inner.write(T, { id: b }).catch(() => {}));
    await Promise.all([rejection(part, 'CLOSED'), guest.close()]);
    await rejection(tx.commit(), 'TRANSACTION_ABORTED');
    expect(await idsIn(owner, T)).to.deep.equal([]);
  });

  it("doesn't tell the owner that its own space is closed", async () => {
    const tx = await owner.begin();
    await closeInPart(await tx.export());
    const { message, retryable } = await rejection(tx.commit(), 'TRANSACTION_ABORTED');
    expect([message.includes('closed its space'), retryable]).to.deep.equal([true, false]);
  });

  it("counts as a worker's failed attempt", async () => {
    const [Job, Dead] = [freshType(), freshType()];
    const attempts = [];
    owner.on('error', () => {});
    await owner.write(Job, { id: a });
    const handler = async (_, tx, { attempt }) => {
      attempts.push(attempt);
      await closeInPart(await tx.export());
    };
    const worker = owner.worker(Job, {}, handler, { maxAttempts: 2, backoff: 1, deadLetter: Dead });
    await until(async () => attempts.length > 2 || (await owner.count(Dead, {})) === 1);
    await worker.stop();
    expect(attempts).to.deep.equal([1, 2]);
  });

  for (const [whose, partition] of [
    ['guest', 1],
    ['owner', 0],
  ]) {
    it(`runs the owner again if the part fails, and the ${whose} had lost a partition`, async () => {
      const proxy = await startTcpProxy(cluster.urls[partition]);
      const spaces = { owner, guest: await open(), [whose]: await open(proxy.url) };
      let runs = 0;
      const work = async (part) => {
        await part.write(T, { id: b });
        if (runs > 1) return;
        proxy.cut();
        await until(() => part.readById(T, partition === 0 ? a : b).then(() => false));
      };
      try {
        await spaces.owner.transaction(async (tx) => {
          runs++;
          await tx.write(T, { id: a });
          await spaces.guest.resume(await tx.export(), work).catch(() => fail('the other service failed'));
        });
        expect([runs, await idsIn(owner, T)]).to.deep.equal([2, [a, b]]);
      } finally {
        await proxy.stop();
      }
    });
  }

  it("doesn't run an owner again that has chosen to abort", async () => {
    const proxy = await startTcpProxy(cluster.urls[1]);
    const space = await open(proxy.url);
    let runs = 0;
    const aborting = space.transaction(async (tx) => {
      if (++runs > 1) return;
      await tx.write(T, { id: a });
      await tx.write(T, { id: b });
      await tx.export();
      proxy.cut();
      await until(() => space.transactions().catch(() => false));
      await tx.abort();
    });
    await rejection(aborting, 'TRANSACTION_ENDED').finally(proxy.stop);
    expect(runs).to.equal(1);
  });

  it("aborts the transaction if a later step of the owner's atomic has seen a guest's failed call", async () => {
    const guest = await open();
    const blocker = await owner.begin();
    await blocker.write(T, { id: b });
    const stop = new AbortController();
    const running = owner.transactional(async () => {
      const options = { timeout: Infinity, signal: stop.signal };
      const part = guest.resume(await owner.currentTransaction().export(), (tx) =>
        tx.writeMultiple(T, [{ id: a }, { id: b }], options).catch(() => {}),
      );
      await until(() => guest.readById(T, a, { modifiers: ReadModifiers.DIRTY_READ }));
      const [, seen] = await owner.atomic().readById(freshType(), a).readById(T, a).commit();
      expect(seen).to.deep.equal({ id: a });
      stop.abort();
      await part;
    });
    expect((await rejection(running, 'TRANSACTION_ABORTED')).message).to.include('could not be undone');
  });

  it('tells every part of a deadlock that one of them lost away from home', async () => {
    const [first, second] = [await open(), await open()];
    const older = await owner.begin();
    const Other = freshType();
    await older.write(Other, { id: b });
    const tx = await owner.begin();
    await tx.write(T, { id: a });
    const token = await tx.export();
    const [holds, bystanderReady, over] = [latch(), latch(), latch()];
    const victim = first.resume(token, async (part) => {
      await part.write(T, { id: b });
      holds.open();
      await bystanderReady.opened;
      await part.write(Other, { id: b });
    });
    await holds.opened;
    const bystander = second.resume(token, async (part) => {
      await part.readById(T, b);
      bystanderReady.open();
      await over.opened;
      await part.readById(T, b);
    });
    await Promise.all([older.write(T, { id: b }), rejection(victim, 'DEADLOCK')]);
    over.open();
    await rejection(bystander, 'DEADLOCK');
    await older.commit();
  });
});
