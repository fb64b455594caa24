// Writes a row and two entries, and stops dead at one point of the commit, where the test kills it.
import pg from 'pg';
import { connect, defineType } from 'tuplegrid';
import { joinPostgres } from 'tuplegrid/postgres';

const { url, config, type, ids, point } = JSON.parse(process.argv[2]);
const space = await connect(url);
const stall = () => new Promise(() => console.log('stalled'));
const pool = new pg.Pool(config);

await space.transaction(async (tx) => {
  // Hooks run in order of joining, so these two come just before and just after PostgreSQL's.
  await tx.join(
    { 'before prepare': { voteForCommit: stall }, 'after decision': { commitTransaction: stall } }[point] ??
      {},
  );
  const db = await joinPostgres(tx, pool);
  await tx.join(point === 'after prepare' ? { voteForCommit: stall } : {});
  if (point === 'after commit prepared') {
    const { query } = pg.Client.prototype;
    pg.Client.prototype.query = function (...args) {
      return query.apply(this, args).then((result) => (result.command === 'COMMIT' ? stall() : result));
    };
  }
  await db.query('INSERT INTO orders VALUES (1)');
  await tx.writeMultiple(
    defineType(type, { id: 'id' }),
    ids.map((id) => ({ id })),
  );
});
