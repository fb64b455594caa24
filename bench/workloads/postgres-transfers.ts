/** The ways of making a transfer on PostgreSQL. They use prepared statements, and pipeline all that they can. */
import type { Client, QueryConfig } from 'pg';
import { IN_FLIGHT } from '../measure/driver.js';
import type { PostgresServer } from '../servers/postgres.js';
import { type AccountBalance, idOf } from './accounts.js';
import { type Transfer, assertBothFound, moveMoney } from './transfers.js';

const LOCK_ONE = 'SELECT * FROM account WHERE id = $1 FOR UPDATE';
const LOCK_TWO = 'SELECT * FROM account WHERE id IN ($1, $2) ORDER BY id FOR UPDATE';
const UPDATE = 'UPDATE account SET balance = $2 WHERE id = $1';

const connectWorkers = (server: PostgresServer) =>
  Promise.all(Array.from({ length: IN_FLIGHT }, server.connect));

/** Sends the queries in one write to the socket, and returns the rows of the last query. */
async function pipeline(client: Client, ...queries: (string | QueryConfig)[]): Promise<AccountBalance[]> {
  const { stream } = client.connection;
  stream.cork();
  const results = queries.map((query) => client.query<AccountBalance>(query));
  stream.uncork();
  return (await Promise.all(results)).at(-1)?.rows ?? [];
}

const update = ({ id, balance }: AccountBalance): QueryConfig => ({
  name: 'update',
  text: UPDATE,
  values: [id, balance],
});

/** Locks both accounts in the order of their ids in one round trip, and updates them and commits in a second. */
export async function inSqlTransaction(server: PostgresServer): Promise<Transfer> {
  const clients = await connectWorkers(server);
  return async (from, to, amount, worker) => {
    const client = clients[worker]!;
    const values = [idOf(from), idOf(to)];
    const accounts = await pipeline(client, 'BEGIN', { name: 'lock', text: LOCK_TWO, values });
    assertBothFound(accounts);
    if (accounts[0].id !== values[0]) accounts.reverse();
    const [payer, payee] = accounts;
    moveMoney(payer, payee, amount);
    await pipeline(client, update(payer), update(payee), 'COMMIT');
  };
}

/**
 * Makes a transfer with two-phase commit, between an even account on one server and an odd account on the other.
 * Neither server can detect a deadlock that spans both, so the even account is always locked first.
 */
export async function withPrepareTransaction(
  evenServer: PostgresServer,
  oddServer: PostgresServer,
): Promise<Transfer> {
  const [evenClients, oddClients] = await Promise.all([
    connectWorkers(evenServer),
    connectWorkers(oddServer),
  ]);
  const lock = (client: Client, number: number) =>
    pipeline(client, 'BEGIN', { name: 'lock', text: LOCK_ONE, values: [idOf(number)] });
  return async (from, to, amount, worker) => {
    const evenClient = evenClients[worker]!;
    const oddClient = oddClients[worker]!;
    const payerIsEven = from % 2 === 0;
    const [even] = await lock(evenClient, payerIsEven ? from : to);
    const [odd] = await lock(oddClient, payerIsEven ? to : from);
    const accounts = [even, odd];
    assertBothFound(accounts);
    moveMoney(accounts[payerIsEven ? 0 : 1], accounts[payerIsEven ? 1 : 0], amount);
    const prepare = `PREPARE TRANSACTION 'transfer-${worker}'`;
    await Promise.all([
      pipeline(evenClient, update(accounts[0]), prepare),
      pipeline(oddClient, update(accounts[1]), prepare),
    ]);
    const commit = `COMMIT PREPARED 'transfer-${worker}'`;
    await Promise.all([evenClient.query(commit), oddClient.query(commit)]);
  };
}
