// Transfers on PostgreSQL, with prepared statements and as few round trips as pipelining allows.
import { IN_FLIGHT, total } from '../measure/driver.js';
import { idOf } from './accounts.js';
import { settle } from './transfers.js';

const CREATE = `CREATE TABLE account (id text COLLATE "C" PRIMARY KEY, owner text, region text,
  balance integer, active boolean, "openedAt" bigint) WITH (fillfactor = 70)`;
const INSERT = 'INSERT INTO account SELECT * FROM json_populate_recordset(NULL::account, $1)';
const LOCK_ONE = 'SELECT * FROM account WHERE id = $1 FOR UPDATE';
const LOCK_TWO = 'SELECT * FROM account WHERE id IN ($1, $2) ORDER BY id FOR UPDATE';
const UPDATE = 'UPDATE account SET balance = $2 WHERE id = $1';

/** Accounts are dealt out over the servers by number. */
export async function postgresStore(servers) {
  const clients = await Promise.all(servers.map((server) => server.connect()));
  const onAll = (run) => Promise.all(clients.map(run));
  await onAll((client) => client.query(CREATE));
  return {
    servers,
    putMany: (entries) =>
      onAll((client, place) => {
        const own = entries.filter(({ id }) => Number(id.split('-')[1]) % servers.length === place);
        return client.query(INSERT, [JSON.stringify(own)]);
      }),
    async getMany(ids) {
      const results = await onAll((client) =>
        client.query('SELECT * FROM account WHERE id = ANY($1)', [ids]),
      );
      const found = new Map(results.flatMap(({ rows }) => rows.map((row) => [row.id, row])));
      return ids.map((id) => found.get(id));
    },
    count: () =>
      total(clients, async (client) =>
        Number((await client.query('SELECT count(*) FROM account')).rows[0].count),
      ),
  };
}

const connectWorkers = (server) => Promise.all(Array.from({ length: IN_FLIGHT }, server.connect));

/** Sends the queries in one write, and gives the rows of the last. */
async function together(client, ...queries) {
  const { stream } = client.connection;
  stream.cork();
  const results = queries.map((query) => client.query(query));
  stream.uncork();
  return (await Promise.all(results)).at(-1).rows;
}

const update = ({ id, balance }) => ({ name: 'update', text: UPDATE, values: [id, balance] });

export async function inSqlTransaction(server) {
  const clients = await connectWorkers(server);
  return async (from, to, amount, worker) => {
    const values = [idOf(from), idOf(to)];
    const rows = await together(clients[worker], 'BEGIN', { name: 'lock', text: LOCK_TWO, values });
    const [payer, payee] = rows[0].id === values[0] ? rows : rows.reverse();
    settle(payer, payee, amount);
    await together(clients[worker], update(payer), update(payee), 'COMMIT');
  };
}

/** Neither server can see a deadlock that spans both, so the first server's account is always locked first. */
export async function withPrepareTransaction(servers) {
  const pools = await Promise.all(servers.map(connectWorkers));
  const lock = (client, number) =>
    together(client, 'BEGIN', { name: 'lock', text: LOCK_ONE, values: [idOf(number)] });
  return async (from, to, amount, worker) => {
    const clients = pools.map((pool) => pool[worker]);
    const payerFirst = from % 2 === 0;
    const [first] = await lock(clients[0], payerFirst ? from : to);
    const [second] = await lock(clients[1], payerFirst ? to : from);
    if (payerFirst) settle(first, second, amount);
    else settle(second, first, amount);
    const prepare = `PREPARE TRANSACTION 'transfer-${worker}'`;
    await Promise.all([
      together(clients[0], update(first), prepare),
      together(clients[1], update(second), prepare),
    ]);
    await Promise.all(clients.map((client) => client.query(`COMMIT PREPARED 'transfer-${worker}'`)));
  };
}
