/** The ways of making a transfer on Redis. */
import { IN_FLIGHT } from '../measure/driver.js';
import type { RedisServer } from '../servers/redis.js';
import { idOf } from './accounts.js';
import { expectEqual } from './expect.js';
import { parseAccount } from './stores.js';
import { type Transfer, assertBothFound, moveMoney } from './transfers.js';

export type RedisTransfer = (redis: RedisServer) => Promise<Transfer>;

/** Each attempt takes two round trips. WATCH applies to a whole connection, so each worker has its own. */
export const withWatch: RedisTransfer = async (redis) => {
  const clients = await Promise.all(Array.from({ length: IN_FLIGHT }, redis.connect));
  return async (from, to, amount, worker) => {
    const client = clients[worker]!;
    const keys = [idOf(from), idOf(to)];
    for (;;) {
      const [, values] = await Promise.all([
        client.sendCommand(['WATCH', ...keys]),
        client.sendCommand<[string | null, string | null]>(['MGET', ...keys]),
      ]);
      const accounts = [parseAccount(values[0]), parseAccount(values[1])];
      assertBothFound(accounts);
      const [payer, payee] = accounts;
      moveMoney(payer, payee, amount);
      const [, , applied] = await Promise.all([
        client.sendCommand(['MULTI']),
        client.sendCommand(['MSET', payer.id, JSON.stringify(payer), payee.id, JSON.stringify(payee)]),
        client.sendCommand<string[] | null>(['EXEC']),
      ]);
      if (applied) return;
    }
  };
};

const SCRIPT = `
  local texts = redis.call('MGET', KEYS[1], KEYS[2])
  local payer, payee, amount = cjson.decode(texts[1]), cjson.decode(texts[2]), tonumber(ARGV[1])
  if payer.balance < amount then return 0 end
  payer.balance = payer.balance - amount
  payee.balance = payee.balance + amount
  redis.call('MSET', KEYS[1], cjson.encode(payer), KEYS[2], cjson.encode(payee))
  return 1`;

/** A Lua script makes the whole transfer on the server, in one round trip. */
export const withScript: RedisTransfer = async ({ client }) => {
  const sha = await client.scriptLoad(SCRIPT);
  return async (from, to, amount) => {
    const applied = await client.sendCommand<number>([
      'EVALSHA',
      sha,
      '2',
      idOf(from),
      idOf(to),
      String(amount),
    ]);
    expectEqual(applied, 1, "the script's result");
  };
};
