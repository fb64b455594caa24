import { expect } from 'chai';
import pg from 'pg';
import { connect } from 'tuplegrid';
import { recoverPostgres } from 'tuplegrid/postgres';
import { owning } from '../../support/concurrently.js';
import { startPostgres } from '../../support/postgres.js';
import { startServer } from '../../support/processes.js';
import { BUILD_TIMEOUT_MS, RELEASES, buildOf } from '../../support/releases.js';
import { insertFailing, nonEmpty } from '../../support/unfinished-commits.js';

for (const version of Object.keys(RELEASES)) {
  describe(`what release ${version} has left in PostgreSQL`, () => {
    it('is recovered, and a commit that names no server is kept until it is known that there is one', () =>
      owning(async (own) => {
        const release = await buildOf(version);
        const { joinPostgres } = await release.load('postgres/index.js');
        const { config } = own(await startPostgres({ fsync: 'off' }));
        const pool = new pg.Pool(config);
        own({ close: () => pool.end() });
        await pool.query('CREATE TABLE orders (id int)');
        const { url } = own(await startServer());
        const earlier = own(await (await release.load('client.js')).connect(url));
        await insertFailing(earlier, pool, 1, 'before COMMIT PREPARED', joinPostgres);
        await insertFailing(earlier, pool, 2, 'after COMMIT PREPARED', joinPostgres);
        await insertFailing(earlier, pool, 3, 'after PREPARE', joinPostgres);

        const space = own(await connect(url));
        expect(nonEmpty(await recoverPostgres(space, pool))).to.deep.equal({
          committed: 1,
          rolledBack: 1,
          kept: 1,
        });
        expect((await pool.query('SELECT id FROM orders ORDER BY id')).rows).to.deep.equal([
          { id: 1 },
          { id: 2 },
        ]);
        expect(nonEmpty(await recoverPostgres(space, pool, { onlyCopy: true }))).to.deep.equal({
          acknowledged: 1,
        });
        expect(await space.unacknowledged()).to.deep.equal([]);
      })).timeout(BUILD_TIMEOUT_MS);
  });
}
