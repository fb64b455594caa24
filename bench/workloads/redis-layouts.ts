/** Ways to keep accounts in Redis that take less memory than JSON does, and the keys that stand in for indexes. */
import { pack, unpack } from 'msgpackr';
import { sum } from '../measure/statistics.js';
import type { RedisServer } from '../servers/redis.js';
import { type Account, REGIONS } from './accounts.js';
import type { BulkStore } from './stores.js';

/** A hash of this many fields stays in Redis's compact encoding, which has to be searched from its start. */
const ENTRIES_PER_BUCKET = 100;

/** Each account is a hash under its id, which Redis keeps in its compact encoding. */
export function redisHashes(redis: RedisServer): BulkStore {
  const { client } = redis;
  const put = ({ id, active, ...fields }: Account) => client.hSet(id, { ...fields, active: Number(active) });
  async function get(id: string) {
    const balance = await client.hGet(id, 'balance');
    return balance === null ? null : { id, balance: Number(balance) };
  }
  return {
    servers: [redis],
    putMany: (entries) => Promise.all(entries.map(put)),
    getMany: (ids) => Promise.all(ids.map(get)),
    count: () => client.dbSize(),
  };
}

/** The accounts are hashes, with a set of ids for each region and a sorted set of ids by `openedAt`. */
export function redisIndexedHashes(redis: RedisServer): BulkStore {
  const { client } = redis;
  const hashes = redisHashes(redis);
  const index = ({ id, region, openedAt }: Account) => [
    client.sAdd(`region:${region}`, id),
    client.zAdd('openedAt', { score: openedAt, value: id }),
  ];
  return {
    ...hashes,
    putMany: (entries) => Promise.all([hashes.putMany(entries), ...entries.flatMap(index)]),
    // The sets and the sorted set are keys too.
    count: async () => (await hashes.count()) - REGIONS.length - 1,
  };
}

/**
 * Many accounts share a hash, each as a MessagePack array without field names. Redis can't read the fields of such
 * an account, and can't expire or watch it alone.
 */
export async function redisBuckets(redis: RedisServer, count: number): Promise<BulkStore> {
  const { RESP_TYPES } = await import('redis');
  const client = redis.client.withTypeMapping({ [RESP_TYPES.BLOB_STRING]: Buffer });
  const buckets = Math.ceil(count / ENTRIES_PER_BUCKET);
  const bucketOf = (id: string) => String(Number(id.split('-')[1]) % buckets);
  const put = ({ id, balance, owner, region, active, openedAt }: Account) =>
    client.hSet(bucketOf(id), id, pack([balance, owner, region, active, openedAt]));
  async function get(id: string) {
    const packed = await client.hGet(bucketOf(id), id);
    return packed && { id, balance: (unpack(packed) as [number])[0] };
  }
  return {
    servers: [redis],
    putMany: (entries) => Promise.all(entries.map(put)),
    getMany: (ids) => Promise.all(ids.map(get)),
    count: async () =>
      sum(await Promise.all(Array.from({ length: buckets }, (_, bucket) => client.hLen(String(bucket))))),
  };
}
