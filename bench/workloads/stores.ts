/** Puts each contender behind the same few calls, so that a workload is written only once. */
import type { MeasuredServer } from '../measure/contender.js';
import { sum } from '../measure/statistics.js';
import type { PostgresServer } from '../servers/postgres.js';
import type { RedisServer } from '../servers/redis.js';
import type { Deployment } from '../servers/tuplegrid.js';
import { Account, type AccountBalance } from './accounts.js';

/** These calls are enough to load accounts and to check them. */
export interface BulkStore {
  readonly servers: readonly MeasuredServer[];
  putMany(entries: Account[]): Promise<unknown>;
  /** Returns the accounts in the order of the ids. */
  getMany(ids: string[]): Promise<(AccountBalance | null | undefined)[]>;
  count(): Promise<number>;
}

export interface KeyValueStore extends BulkStore {
  put(entry: Account): Promise<unknown>;
  get(id: string): Promise<Account | null>;
}

export interface Store extends KeyValueStore {
  /** Removes an account, and returns it. */
  take(id: string): Promise<Account | null>;
}

export function spaceStore({ space, servers }: Deployment, type = Account): Store {
  return {
    servers,
    put: (entry) => space.write(type, entry),
    get: (id) => space.readById(type, id),
    take: (id) => space.take(type, { id }),
    putMany: (entries) => space.writeMultiple(type, entries),
    getMany: (ids) => space.readByIds(type, ids),
    count: () => space.count(type, {}),
  };
}

/** Redis holds each account as JSON, and replies with null for a key that it doesn't have. */
export const parseAccount = (json: string | null): Account | null =>
  json === null ? null : (JSON.parse(json) as Account);

/** `sendCommand` is the client's shortest path, since it skips the argument parser of `set` and `get`. */
export function redisStore(redis: RedisServer): Store {
  const { client } = redis;
  return {
    servers: [redis],
    put: (entry) => client.sendCommand(['SET', entry.id, JSON.stringify(entry)]),
    get: (id) => client.sendCommand<string | null>(['GET', id]).then(parseAccount),
    take: (id) => client.sendCommand<string | null>(['GETDEL', id]).then(parseAccount),
    putMany: (entries) => client.mSet(entries.flatMap((entry) => [entry.id, JSON.stringify(entry)])),
    getMany: async (ids) => (await client.mGet(ids)).map(parseAccount),
    count: () => client.dbSize(),
  };
}

const CREATE_TABLE = `CREATE TABLE account (id text COLLATE "C" PRIMARY KEY, owner text, region text,
  balance integer, active boolean, "openedAt" bigint) WITH (fillfactor = 70)`;
const INSERT = 'INSERT INTO account SELECT * FROM json_populate_recordset(NULL::account, $1)';
const SELECT = 'SELECT * FROM account WHERE id = ANY($1)';
const COUNT = 'SELECT count(*) FROM account';

/** The accounts are sharded over the servers by their number, modulo the number of servers. */
export async function postgresStore(servers: readonly PostgresServer[]): Promise<BulkStore> {
  const clients = await Promise.all(servers.map((server) => server.connect()));
  await Promise.all(clients.map((client) => client.query(CREATE_TABLE)));
  const shardOf = ({ id }: Account) => Number(id.split('-')[1]) % servers.length;
  return {
    servers,
    putMany: (entries) =>
      Promise.all(
        clients.map((client, shard) =>
          client.query(INSERT, [JSON.stringify(entries.filter((entry) => shardOf(entry) === shard))]),
        ),
      ),
    async getMany(ids) {
      const results = await Promise.all(clients.map((client) => client.query<AccountBalance>(SELECT, [ids])));
      const found = new Map(results.flatMap(({ rows }) => rows).map((row) => [row.id, row]));
      return ids.map((id) => found.get(id));
    },
    async count() {
      const results = await Promise.all(clients.map((client) => client.query<{ count: string }>(COUNT)));
      return sum(results.map(({ rows }) => Number(rows[0]?.count)));
    },
  };
}

/** This baseline does the least that an asynchronous store can do, if it shares no objects with its caller. */
export function mapStore(): KeyValueStore {
  const map = new Map<string, Account>();
  return {
    servers: [],
    put: async (entry) => void map.set(entry.id, { ...entry }),
    async get(id) {
      const entry = map.get(id);
      return entry ? { ...entry } : null;
    },
    putMany: async (entries) => entries.forEach((entry) => map.set(entry.id, { ...entry })),
    getMany: async (ids) => ids.map((id) => map.get(id)),
    count: async () => map.size,
  };
}
