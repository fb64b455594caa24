import { expect } from 'chai';
import pg from 'pg';
import { openSpace } from 'tuplegrid';
import { joinPostgres } from 'tuplegrid/postgres';
import { freshType } from '../support/backends.js';
import { startPostgres } from '../support/postgres.js';
import { rejection, until } from '../support/waiting.js';

describe('a PostgreSQL participant', () => {
  let postgres, admin, pool, space, Order, reported;
  const rows = async () => (await admin.query('SELECT id FROM orders ORDER BY id')).rows.map(({ id }) => id);
  const entries = async () =>
    (await space.readMultiple(Order, {}, { orderBy: { id: 'asc' } })).map(({ id }) => id);
  const prepared = async () => (await admin.query('SELECT gid FROM pg_prepared_xacts')).rows;
  const expectBoth = async (ids) => expect([await rows(), await entries()]).to.deep.equal([ids, ids]);
  const backendOf = async (db) => (await db.query('SELECT pg_backend_pid() AS pid')).rows[0].pid;
  const terminate = (pid) => admin.query('SELECT pg_terminate_backend($1, 10000)', [pid]);

  async function order(tx, id, source = pool) {
    const db = await joinPostgres(tx, source);
    await db.query('INSERT INTO orders VALUES ($1)', [id]);
    await tx.write(Order, { id });
    return db;
  }

  before(async () => {
    postgres = await startPostgres({ fsync: 'off' });
    admin = new pg.Client(postgres.config);
    await admin.connect();
    await admin.query('CREATE TABLE orders (id int UNIQUE DEFERRABLE INITIALLY DEFERRED)');
    await admin.query('CREATE ROLE shop LOGIN; GRANT ALL ON orders TO shop');
  });
  after(async () => {
    await admin?.end();
    await postgres?.stop();
  });
  beforeEach(async () => {
    await admin.query('TRUNCATE orders');
    pool = new pg.Pool({ ...postgres.config, user: 'shop', max: 4 });
    space = await openSpace({ partitions: 3 });
    reported = [];
    space.on('error', (error) => reported.push(error));
    Order = freshType();
  });
  afterEach('nothing is left behind', async () => {
    await space.close();
    expect(pool.idleCount).to.equal(pool.totalCount);
    await pool.end();
    expect(await prepared()).to.deep.equal([]);
    expect(reported).to.deep.equal([]);
  });

  it('commits a row with an entry, and lets home forget', async () => {
    await space.transaction(async (tx) => {
      expect(await order(tx, 1)).to.equal(await order(tx, 2));
      expect(await rows()).to.deep.equal([]);
    });
    await expectBoth([1, 2]);
    expect(await space.unacknowledged()).to.deep.equal([]);
  });

  it('works on a plain client, for one transaction at a time', async () => {
    const client = await pool.connect();
    await space.transaction(async (tx) => {
      await order(tx, 1, client);
      await rejection(
        space.transaction((other) => order(other, 9, client)),
        'INVALID_ARGUMENT',
      );
    });
    await space.transaction((tx) => order(tx, 2, client));
    client.release();
    await expectBoth([1, 2]);
  });

  it('rolls back when a later participant vetoes what it has prepared', async () => {
    const tx = await space.begin();
    await order(tx, 1);
    await tx.join({
      voteForCommit: async () => Promise.reject(new Error(`${(await prepared()).length} prepared`)),
    });
    expect((await rejection(tx.commit(), 'TRANSACTION_ABORTED')).cause.message).to.equal('1 prepared');
    await expectBoth([]);
  });

  it('vetoes when a deferred constraint fails', async () => {
    const twice = space.transaction(async (tx) => [await order(tx, 1), await order(tx, 1)]);
    expect((await rejection(twice, 'TRANSACTION_ABORTED')).cause.code).to.equal('23505');
    await expectBoth([]);
  });

  it('vetoes when a failed query was swallowed', async () => {
    const run = space.transaction(async (tx) => (await order(tx, 1)).query('SELECT 1/0').catch(() => {}));
    expect((await rejection(run, 'TRANSACTION_ABORTED')).message).to.contain('a query in it had failed');
    await expectBoth([]);
  });

  it('allows savepoints and an isolation level', async () => {
    await space.transaction(async (tx) => {
      const db = await joinPostgres(tx, pool);
      await db.query('SET TRANSACTION ISOLATION LEVEL SERIALIZABLE');
      await db.query('SAVEPOINT s');
      await db.query('SELECT 1/0').catch(() => db.query('ROLLBACK TO s'));
      await order(tx, 1);
    });
    await expectBoth([1]);
  });

  for (const statement of ['ROLLBACK', 'SELECT 1; ROLLBACK AND CHAIN', 'ROLLBACK; SELECT 1/0']) {
    it(`takes no query after "${statement}", and vetoes`, async () => {
      const tx = await space.begin();
      const db = await order(tx, 1);
      const [ending, late] = await Promise.allSettled([
        db.query(statement),
        db.query('INSERT INTO orders VALUES (2)'),
      ]);
      expect([ending.status, late.reason?.code]).to.deep.equal(['rejected', 'TRANSACTION_ENDED']);
      await rejection(tx.commit(), 'TRANSACTION_ABORTED');
      await expectBoth([]);
    });
  }

  it('takes no query after the lease has run out, or after the commit', async () => {
    const tx = await space.begin();
    const db = await order(tx, 1);
    await tx.renew(1);
    await until(() => pool.idleCount === 1);
    await rejection(db.query('INSERT INTO orders VALUES (2)'), 'TRANSACTION_ENDED');
    const done = await space.transaction((next) => order(next, 3));
    await rejection(done.query('INSERT INTO orders VALUES (4)'), 'TRANSACTION_ENDED');
    await expectBoth([3]);
  });

  it('rolls back when the abort comes while it is joining', async () => {
    const tx = await space.begin();
    const joining = rejection(joinPostgres(tx, pool), 'TRANSACTION_ENDED');
    await tx.abort();
    await joining;
  });

  it('rolls back when the abort comes while PREPARE is running', async () => {
    await admin.query('BEGIN; INSERT INTO orders VALUES (1)');
    const tx = await space.begin();
    await order(tx, 1);
    const commit = rejection(tx.commit(), 'TRANSACTION_ENDED');
    await until(async () => (await admin.query('SELECT FROM pg_locks WHERE NOT granted')).rowCount);
    const abort = tx.abort();
    await admin.query('ROLLBACK');
    await Promise.all([abort, commit]);
    await expectBoth([]);
  });

  it('rolls back on another connection when the answer to PREPARE is lost', async () => {
    pool.once('connect', (client) => {
      const query = client.query.bind(client);
      client.query = async (...args) => {
        const result = await query(...args);
        if (result.command !== 'PREPARE') return result;
        await terminate(client.processID);
        throw new Error('the answer was lost');
      };
    });
    const error = await rejection(
      space.transaction((tx) => order(tx, 1)),
      'TRANSACTION_ABORTED',
    );
    expect(error.message).to.contain('the answer was lost');
    await expectBoth([]);
  });

  it('aborts when its connection is lost before the vote', async () => {
    const run = space.transaction(async (tx) => terminate(await backendOf(await order(tx, 1))));
    await rejection(run, 'TRANSACTION_ABORTED');
    await expectBoth([]);
  });

  it('commits on another connection when its own is lost after the vote', async () => {
    await space.transaction(async (tx) => {
      const pid = await backendOf(await order(tx, 1));
      await tx.join({ voteForCommit: () => terminate(pid) });
    });
    await expectBoth([1]);
  });

  it('gives its connection back while the outcome is long in coming', async () => {
    await space.transaction(async (tx) => {
      await order(tx, 1);
      await tx.join({ voteForCommit: () => until(() => pool.idleCount === 1) });
    });
    await expectBoth([1]);
  });

  it('rolls back when the space is closed', async () => {
    await order(await space.begin(), 1);
    await space.close();
    expect(await rows()).to.deep.equal([]);
  });

  it('leaves one row for each transaction that deadlocks and is run again', async () => {
    const Counter = freshType();
    await space.write(Counter, { id: 1, n: 0 });
    const ids = Array.from({ length: 12 }, (_, id) => id);
    let runs = 0;
    const raise = (id) =>
      space.transaction(async (tx) => {
        runs++;
        const { n } = await tx.readById(Counter, 1);
        await order(tx, id);
        await tx.write(Counter, { id: 1, n: n + 1 });
      });
    await Promise.all(ids.map(raise));
    expect(runs).to.be.above(ids.length);
    await expectBoth(ids);
  });

  it('follows the owner when it is part of a resumed transaction', async () => {
    for (const [id, end] of [
      [1, 'abort'],
      [2, 'commit'],
    ]) {
      const tx = await space.begin();
      await space.resume(await tx.export(), (part) => order(part, id));
      expect(await prepared()).to.have.length(1);
      await tx[end]();
      await until(() => pool.idleCount === 1);
    }
    await expectBoth([2]);
  });

  it('names a wrong argument', async () => {
    expect((await rejection(joinPostgres(undefined, pool), 'INVALID_ARGUMENT')).message).to.contain(
      'a transaction',
    );
    expect((await rejection(joinPostgres(await space.begin(), {}), 'INVALID_ARGUMENT')).message).to.contain(
      'pg Pool',
    );
  });

  it('says so when the server allows no prepared transactions', async () => {
    const plain = await startPostgres({ max_prepared_transactions: 0 });
    const other = new pg.Pool(plain.config);
    try {
      const error = await rejection(
        space.transaction((tx) => joinPostgres(tx, other)),
        'INVALID_ARGUMENT',
      );
      expect(error.message).to.contain('max_prepared_transactions');
    } finally {
      other.on('error', () => {});
      await other.end();
      await plain.stop();
    }
  });
});
