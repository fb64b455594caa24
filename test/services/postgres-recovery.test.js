import { fileURLToPath } from 'node:url';
import { expect } from 'chai';
import pg from 'pg';
import { connect, openSpace } from 'tuplegrid';
import { joinPostgres, recoverPostgres } from 'tuplegrid/postgres';
import { freshType, idsOn } from '../support/backends.js';
import { startPostgres } from '../support/postgres.js';
import { startCluster, startProgram } from '../support/processes.js';
import { nonEmpty } from '../support/unfinished-commits.js';
import { until } from '../support/waiting.js';

const PROGRAM = fileURLToPath(new URL('programs/stalling-order.js', import.meta.url));

describe('recovery of PostgreSQL', () => {
  let postgres, cluster, pool, elsewhere, space, Order;
  const rowCount = async () => (await pool.query('SELECT FROM orders')).rowCount;
  const prepared = async () =>
    (await pool.query('SELECT gid FROM pg_prepared_xacts')).rows.map(({ gid }) => gid);

  const recover = async (from = space, database = pool) => nonEmpty(await recoverPostgres(from, database));

  async function stallAt(point) {
    const ids = [...idsOn(space, 0), ...idsOn(space, 1)];
    const job = { url: cluster.urls[0], config: postgres.config, type: Order.name, ids, point };
    const program = startProgram([PROGRAM, JSON.stringify(job)]);
    expect(await program.nextLine()).to.equal('stalled');
    return program;
  }

  async function kill(program) {
    await program.stop('SIGKILL');
    await until(async () => (await space.transactions()).length === 0);
  }

  before(async () => {
    postgres = await startPostgres({ fsync: 'off' });
    cluster = await startCluster({ partitions: 2 });
    pool = new pg.Pool(postgres.config);
    elsewhere = new pg.Pool({ ...postgres.config, database: 'elsewhere' });
    await pool.query('CREATE TABLE orders (id int PRIMARY KEY); CREATE ROLE stranger LOGIN');
    await pool.query('CREATE DATABASE elsewhere');
    space = await connect(cluster.urls[0]);
  });
  after(async () => {
    await Promise.all([space?.close(), pool?.end(), elsewhere?.end()]);
    await Promise.all([cluster?.stop(), postgres?.stop()]);
  });
  beforeEach(async () => {
    await pool.query('TRUNCATE orders');
    Order = freshType();
  });
  afterEach('nothing is left behind', async () => {
    expect(await prepared()).to.deep.equal([]);
    expect(await space.unacknowledged()).to.deep.equal([]);
  });

  for (const [point, report, committed] of [
    ['before prepare', {}, false],
    ['after prepare', { rolledBack: 1 }, false],
    ['after decision', { committed: 1 }, true],
    ['after commit prepared', { acknowledged: 1 }, true],
  ]) {
    it(`leaves ${committed ? 'both' : 'neither'} when the application is killed ${point}`, async () => {
      await kill(await stallAt(point));
      expect(await recover(space, elsewhere), 'in another database').to.deep.equal({});
      expect(await recover()).to.deep.equal(report);
      expect([await rowCount(), await space.count(Order, {})]).to.deep.equal(committed ? [1, 2] : [0, 0]);
      expect(await recover(), 'a second time').to.deep.equal({});
    });
  }

  it('skips a transaction that is still active', async () => {
    let report;
    await space.transaction(async (tx) => {
      await (await joinPostgres(tx, pool)).query('INSERT INTO orders VALUES (1)');
      await tx.join({ voteForCommit: async () => (report = await recover()) });
    });
    expect([report, await rowCount()]).to.deep.equal([{ active: 1 }, 1]);
  });

  it('may overtake a live application, and other recoveries', async () => {
    const errors = [];
    space.on('error', (error) => errors.push(error));
    let reports;
    await space.transaction(async (tx) => {
      await tx.join({
        commitTransaction: async () => (reports = await Promise.all([recover(), recover(), recover()])),
      });
      await (await joinPostgres(tx, pool)).query('INSERT INTO orders VALUES (1)');
    });
    expect(reports.filter(({ committed }) => committed)).to.have.length(1);
    expect(reports.filter(({ failed, rolledBack }) => failed ?? rolledBack)).to.deep.equal([]);
    expect([errors, await rowCount()]).to.deep.equal([[], 1]);
  });

  it('keeps a commit that its role may not finish', async () => {
    await kill(await stallAt('after decision'));
    const stranger = new pg.Pool({ ...postgres.config, user: 'stranger' });
    expect(await recover(space, stranger).finally(() => stranger.end())).to.deep.equal({ failed: 1 });
    expect(await space.unacknowledged()).to.deep.equal(await prepared());
    expect(await recover()).to.deep.equal({ committed: 1 });
  });

  it("leaves alone another program's prepared transactions, and another space's", async () => {
    await kill(await stallAt('after prepare'));
    await pool.query(`BEGIN; PREPARE TRANSACTION 'not ours'`);
    const other = await openSpace({ partitions: 2 });
    expect(await recover(other).finally(() => other.close())).to.deep.equal({ unknown: 1 });
    expect(await recover()).to.deep.equal({ rolledBack: 1 });
    await pool.query(`ROLLBACK PREPARED 'not ours'`);
  });

  it('never guesses while home is away, or once it has lost its history', async () => {
    await kill(await stallAt('after decision'));
    const [key] = await prepared();
    await cluster.nodes[0].stop();
    expect((await recover().catch((error) => error)).code).to.equal('UNAVAILABLE');
    cluster.nodes[0] = await cluster.nodes[0].restart();
    await until(() => space.transactions().catch(() => false));
    expect(await recoverPostgres(space, pool)).to.deep.include({
      unknown: [key],
      committed: [],
      rolledBack: [],
    });
    await pool.query(`COMMIT PREPARED '${key}'`);
  });
});
