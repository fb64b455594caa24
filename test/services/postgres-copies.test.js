import { expect } from 'chai';
import pg from 'pg';
import { openSpace } from 'tuplegrid';
import { recoverPostgres } from 'tuplegrid/postgres';
import { startPostgres } from '../support/postgres.js';
import { insertFailing, nonEmpty } from '../support/unfinished-commits.js';
import { rejection } from '../support/waiting.js';

describe('recovery of PostgreSQL servers that are physical copies', () => {
  const servers = [];
  let original, copy, space;
  const recover = async ({ pool }, options) => nonEmpty(await recoverPostgres(space, pool, options));
  const rowCount = async ({ pool }) => (await pool.query('SELECT FROM orders')).rowCount;
  const poolFor = ({ config }) => new pg.Pool(config).on('error', () => {});
  const adopt = (server) => (servers.push(server), Object.assign(server, { pool: poolFor(server) }));
  async function restart(server) {
    await server.pool.end();
    await server.restart();
    server.pool = poolFor(server);
  }

  before(async () => {
    original = adopt(await startPostgres({ fsync: 'off' }));
    await original.pool.query('CREATE TABLE orders (id int)');
    copy = adopt(await original.clone());
  });
  after(() => Promise.all(servers.map((server) => server.pool.end().then(server.stop))));
  beforeEach(async () => {
    space = await openSpace();
    await Promise.all([original, copy].map(({ pool }) => pool.query('TRUNCATE orders')));
  });
  afterEach('no record is left', async () => {
    const left = await space.unacknowledged();
    await space.close();
    expect(left).to.deep.equal([]);
  });

  it('keeps the decision that the other is waiting for', async () => {
    await insertFailing(space, copy.pool, 1, 'before COMMIT PREPARED');
    const held = await space.unacknowledged();
    const report = await recover(original);
    expect(await space.unacknowledged())
      .to.have.length(1)
      .and.deep.equal(held);
    expect(report).to.deep.equal({ kept: 1 });
    expect(await recover(copy)).to.deep.equal({ committed: 1 });
    expect([await rowCount(original), await rowCount(copy)]).to.deep.equal([0, 1]);
  });

  it('lets each acknowledge what it has applied', async () => {
    for (const { pool } of [original, copy]) await insertFailing(space, pool, 1, 'after COMMIT PREPARED');
    expect(await recover(original)).to.deep.equal({ acknowledged: 1, kept: 1 });
    expect(await recover(copy)).to.deep.equal({ acknowledged: 1 });
  });

  it('settles and forgets what was prepared before a restart', async () => {
    await insertFailing(space, copy.pool, 1, 'before COMMIT PREPARED');
    await insertFailing(space, copy.pool, 2, 'after PREPARE');
    await restart(copy);
    expect(await recover(original)).to.deep.equal({ kept: 1 });
    expect(await recover(copy)).to.deep.equal({ committed: 1, rolledBack: 1 });
    expect(await rowCount(copy)).to.equal(1);
  });

  it('needs to be told that there is no copy, to forget what was applied before a restart', async () => {
    await insertFailing(space, original.pool, 1, 'after COMMIT PREPARED');
    await restart(original);
    expect(await recover(original)).to.deep.equal({ kept: 1 });
    await rejection(recover(original, { onlyCopy: 'no' }), 'INVALID_ARGUMENT');
    expect(await recover(original, { onlyCopy: true })).to.deep.equal({ acknowledged: 1 });
  });

  it('keeps the decision for the original when a copy has inherited the prepared transaction', async () => {
    await insertFailing(space, original.pool, 1, 'before COMMIT PREPARED');
    const heir = adopt(await original.clone());
    expect(await recover(heir)).to.deep.equal({ committed: 1, kept: 1 });
    expect(await recover(original)).to.deep.equal({ committed: 1 });
    expect([await rowCount(original), await rowCount(heir)]).to.deep.equal([1, 1]);
  });
});
