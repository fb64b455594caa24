// Each contender behind the same few calls, so that a workload is written once.
import { Account } from './accounts.js';

export function spaceStore({ space, servers }, type = Account) {
  return {
    space,
    servers,
    put: (entry) => space.write(type, entry),
    get: (id) => space.readById(type, id),
    take: (id) => space.take(type, { id }),
    putMany: (entries) => space.writeMultiple(type, entries),
    getMany: (ids) => space.readByIds(type, ids),
    count: () => space.count(type, {}),
  };
}

/** `sendCommand` is the client's shortest path: it skips the argument parser of `set` and `get`. */
export function redisStore(redis) {
  const { client } = redis;
  return {
    redis,
    servers: [redis],
    put: (entry) => client.sendCommand(['SET', entry.id, JSON.stringify(entry)]),
    get: (id) => client.sendCommand(['GET', id]).then(JSON.parse),
    take: (id) => client.sendCommand(['GETDEL', id]).then(JSON.parse),
    putMany: (entries) => client.mSet(entries.flatMap((entry) => [entry.id, JSON.stringify(entry)])),
    getMany: async (ids) => (await client.mGet(ids)).map((text) => JSON.parse(text)),
    count: () => client.dbSize(),
  };
}

/** The least that an asynchronous store which shares no objects with its caller can do. */
export function mapStore() {
  const map = new Map();
  return {
    servers: [],
    put: async (entry) => void map.set(entry.id, { ...entry }),
    get: async (id) => ({ ...map.get(id) }),
    putMany: async (entries) => entries.forEach((entry) => map.set(entry.id, { ...entry })),
    getMany: async (ids) => ids.map((id) => map.get(id)),
    count: async () => map.size,
  };
}
