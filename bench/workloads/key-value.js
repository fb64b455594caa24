// Workloads of single reads, writes and takes. Each is `{ call, verify?, check, servers }`.
import { IN_FLIGHT } from '../measure/driver.js';
import { OPENING_BALANCE, account, audit, expectEqual, idOf, load } from './accounts.js';
import { seededRandom, uniform } from './keys.js';

/** Up to this many are made beforehand, so that making them doesn't hide the difference between contenders. */
const PREPARED_ENTRIES = 100_000;

/**
 * `reads` is the share of calls that only read. The rest overwrite an entry, after reading it if `readFirst`.
 * Calls on one connection are served in order, so each entry must end as it was last sent.
 */
export async function readsAndWrites(store, count, { reads, readFirst = false, keys = uniform }) {
  const balances = new Int32Array(count).map((_, number) => OPENING_BALANCE + number);
  await load(store, count, (number) => account(number, balances[number]));
  const pick = keys(count);
  const random = seededRandom(0x1b873593);

  const made = count <= PREPARED_ENTRIES ? Array.from({ length: count }, (_, number) => account(number)) : [];
  /** The balance that each worker's read must give, or 0 while it writes. */
  const expected = new Int32Array(IN_FLIGHT);

  function read(number, worker) {
    expected[worker] = balances[number];
    return store.get(made[number]?.id ?? idOf(number));
  }
  function write(number, worker, entry = made[number] ?? account(number)) {
    expected[worker] = 0;
    entry.balance = ++balances[number];
    return store.put(entry);
  }
  async function modify(number, worker) {
    const entry = await read(number, worker);
    verify(entry, worker);
    return write(number, worker, entry);
  }
  function verify(entry, worker) {
    if (expected[worker] !== 0) expectEqual(entry?.balance, expected[worker], 'the balance read');
  }

  return {
    servers: store.servers,
    call: (worker) => (random() < reads ? read : readFirst ? modify : write)(pick(), worker),
    verify,
    check: () => audit(store, count, (number) => balances[number]),
  };
}

/** Writes a new entry among `count` others, and takes it. */
export async function writeAndTake(store, count) {
  await load(store, count);
  let next = count;
  return {
    servers: store.servers,
    async call() {
      const entry = account(next++);
      await store.put(entry);
      expectEqual((await store.take(entry.id))?.id, entry.id, 'the entry taken');
    },
    check: () => audit(store, count),
  };
}
