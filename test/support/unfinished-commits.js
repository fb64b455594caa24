// Transactions whose connection to PostgreSQL is lost between the phases, so that recovery has to finish them.
import { expect } from 'chai';
import * as postgres from 'tuplegrid/postgres';
import { until } from './waiting.js';

/** Inserts an order. The connection fails for good at `point`: `before` or `after` a statement. Only PREPARE's failure aborts. */
export async function insertFailing(space, pool, id, point, joinPostgres = postgres.joinPostgres) {
  const [, when, statement] = /^(before|after) (.*)$/.exec(point);
  const client = await pool.connect();
  let lost = false;
  const failing = {
    on() {},
    off() {},
    async query(text, values) {
      if (!lost && !text.startsWith(statement)) return client.query(text, values);
      if (!lost && when === 'after') await client.query(text, values);
      lost = true;
      throw new Error('the connection was lost');
    },
  };
  const reported = [];
  const report = (error) => reported.push(error);
  space.on('error', report);
  const outcome = await space
    .transaction(async (tx) =>
      (await joinPostgres(tx, failing)).query('INSERT INTO orders VALUES ($1)', [id]),
    )
    .then(
      () => 'committed',
      ({ code }) => code,
    );
  await until(() => reported.length > 0).finally(() => client.release());
  space.off('error', report);
  expect(outcome).to.equal(statement === 'PREPARE' ? 'TRANSACTION_ABORTED' : 'committed');
}

/** How many keys a recovery reports under each heading that has any. */
export function nonEmpty(report) {
  return Object.fromEntries(
    Object.entries(report).flatMap(([name, keys]) => (keys.length > 0 ? [[name, keys.length]] : [])),
  );
}
