// Attempts that fail through no fault of the entry's are reported, back off, and don't count.
import { expect } from 'chai';
import { connect, defineType, openSpace } from 'tuplegrid';
import { Budget } from '../../dist/space/engine/limits/budget.js';
import { exceeded } from '../../dist/space/model/limits.js';
import { idsOn } from '../support/backends.js';
import { startCluster, startServer } from '../support/processes.js';
import { startTcpProxy } from '../support/tcp-proxy.js';
import { until } from '../support/waiting.js';

const [Job, Done, Dead] = ['Job', 'Done', 'Dead'].map((name) => defineType(name, { id: 'id' }));
const ONE_TRY = { maxAttempts: 1, deadLetter: Dead };

describe('a worker whose own space is in trouble', () => {
  let space, errors, cleanUps;
  beforeEach(() => ([errors, cleanUps] = [[], []]));
  afterEach(async () => {
    await space.close();
    for (const cleanUp of cleanUps) await cleanUp();
  });
  const use = (opened) => (space = opened).on('error', (error) => errors.push(error));
  const holds = (type, count, template = {}) =>
    until(async () => (await space.count(type, template)) === count);

  it('handles the other entries while one needs a partition that is down, and that one afterwards', async () => {
    const cluster = await startCluster({ partitions: 2 });
    cleanUps.push(cluster.stop);
    use(await connect(cluster.urls[0]));
    const [first, ...rest] = idsOn(space, 0, 6);
    await space.count(Done, {});
    await space.writeMultiple(Job, [
      { id: first, to: idsOn(space, 1)[0] },
      ...rest.map((id) => ({ id, to: id })),
    ]);
    await cluster.nodes[1].stop();
    const done = [];
    space.worker(
      Job,
      {},
      async ({ id, to }, tx) => done.push((await tx.write(Done, { id: to })) && id),
      ONE_TRY,
    );
    await until(() => done.length === rest.length);
    expect(errors[0].message).to.include(cluster.urls[1]);
    cluster.nodes[1] = await cluster.nodes[1].restart();
    await until(() => done.includes(first));
    await holds(Job, 0);
    expect(await space.count(Dead, {})).to.equal(0);
  });

  it('reports an attempt that lost its connection', async () => {
    const server = await startServer();
    const proxy = await startTcpProxy(server.url);
    cleanUps.push(proxy.stop, server.stop);
    use(await connect(proxy.url));
    await space.write(Job, { id: 1 });
    const handle = async (job, tx, { attempt }) => {
      if (attempt === 1) proxy.cut();
      await tx.write(Done, job);
    };
    space.worker(Job, {}, handle, { backoff: 0 });
    await until(() => space.count(Done, {}).catch(() => 0));
    expect(errors.map(({ code }) => code)).to.deep.equal(['TRANSACTION_ABORTED']);
  });

  it("doesn't spend an entry's attempts while the node is full", async () => {
    use(await openSpace());
    await space.write(Job, { id: 1 });
    const { spendOnWrites } = Budget.prototype;
    cleanUps.push(() => (Budget.prototype.spendOnWrites = spendOnWrites));
    Budget.prototype.spendOnWrites = function (...args) {
      if (errors.length < 2)
        throw exceeded('memoryBytes', 1, "The process's memory", 'take or clear entries');
      return spendOnWrites.apply(this, args);
    };
    const attempts = [];
    space.worker(Job, {}, (job, tx, { attempt }) => (attempts.push(attempt), tx.write(Done, job)), ONE_TRY);
    await holds(Done, 1);
    expect(attempts).to.deep.equal([1, 1, 1]);
    expect(errors.map(({ code }) => code)).to.deep.equal(['LIMIT_EXCEEDED', 'LIMIT_EXCEEDED']);
  });
});
