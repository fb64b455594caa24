import { randomUUID } from 'node:crypto';
import { fileURLToPath } from 'node:url';
import { expect } from 'chai';
import { connect } from 'tuplegrid';
import { startCluster, startProgram } from '../support/processes.js';
import { rejection, until } from '../support/waiting.js';
import { idsIn, recorder, spread } from './fixtures.js';

const PARTNER = fileURLToPath(new URL('programs/partner.js', import.meta.url));

describe('a transaction among processes', () => {
  let cluster, space, T, a, b, c;
  const partner = (job) =>
    startProgram([PARTNER, JSON.stringify({ url: cluster.urls[2], type: T.name, ...job })]);
  const allFreed = () => until(async () => (await space.transactions()).length === 0);

  async function handOver(then) {
    const tx = await space.begin();
    await tx.write(T, { id: a });
    const guest = partner({ token: await tx.export(), ids: [b, c], then });
    await guest.nextLine();
    return { tx, guest };
  }

  before(async () => (cluster = await startCluster()));
  after(() => cluster?.stop());
  beforeEach(async () => {
    space = await connect(cluster.urls[0]);
    ({ T, a, b, c } = spread(space));
  });
  afterEach(() => space.close());

  it('commits the work of a process that has gone, on partitions that the owner never touched', async () => {
    const { tx, guest } = await handOver();
    expect((await guest.exited).code).to.equal(0);
    await tx.commit();
    expect([tx.kind, await idsIn(space, T)]).to.deep.equal(['distributed', [a, b, c]]);
  });

  it('is vetoed by the other process', async () => {
    const { tx, guest } = await handOver('veto');
    await guest.exited;
    expect((await rejection(tx.commit(), 'ROLLBACK_ONLY')).reason).to.equal('no credit');
    await allFreed();
    expect(await idsIn(space, T)).to.deep.equal([]);
  });

  it('aborts when the other process is killed in its part', async () => {
    const { tx, guest } = await handOver('stall');
    await guest.stop('SIGKILL');
    await allFreed();
    expect((await rejection(tx.commit(), 'TRANSACTION_ABORTED')).message).to.contain('was lost');
    expect(await idsIn(space, T)).to.deep.equal([]);
  });

  it("aborts when the owner is killed, and tells the other process's participants", async () => {
    const log = [];
    const owner = partner({ ids: [a], then: 'stall' });
    await space.resume(await owner.nextLine(), (part) =>
      Promise.all([part.join(recorder(log, 'p')), part.write(T, { id: b })]),
    );
    await owner.stop('SIGKILL');
    await until(() => log.includes('p finish false'));
    await allFreed();
    expect(await idsIn(space, T)).to.deep.equal([]);
  });

  it('claims a chosen id against every handle', async () => {
    const id = randomUUID();
    const other = await connect(cluster.urls[1]);
    await other.transaction((tx) => tx.write(T, { id: a }), { id }).finally(() => other.close());
    expect((await rejection(space.begin({ id }), 'TRANSACTION_EXISTS')).status).to.equal('committed');
    await rejection(space.begin({ id: randomUUID(), local: true }), 'INVALID_ARGUMENT');
  });

  it('tells participants after OUTCOME_UNKNOWN only when it knows', async () => {
    const log = [];
    const { child } = cluster.nodes[0];
    const tx = await space.begin();
    await tx.write(T, { id: a });
    await tx.join(recorder(log, 'p'));
    child.kill('SIGSTOP');
    try {
      await rejection(tx.commit({ timeout: 300 }), 'OUTCOME_UNKNOWN');
      expect([tx.status, log.at(-1)]).to.deep.equal(['unknown', 'p voteForCommit']);
    } finally {
      child.kill('SIGCONT');
    }
    await until(() => log.length === 5);
    expect([tx.status, ...log.slice(3)]).to.deep.equal(['committed', 'p commit', 'p finish true']);
  });

  it('aborts when a partition that only the other process used has restarted', async () => {
    const { tx, guest } = await handOver();
    await guest.exited;
    await cluster.nodes[1].stop();
    cluster.nodes[1] = await cluster.nodes[1].restart();
    await rejection(tx.commit(), 'TRANSACTION_ABORTED');
    await allFreed();
    expect(await idsIn(space, T)).to.deep.equal([]);
  });
});
