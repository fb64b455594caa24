/** Workloads of single reads, writes and takes. */
import type { Workload } from '../measure/contender.js';
import { IN_FLIGHT } from '../measure/driver.js';
import { type Account, OPENING_BALANCE, account, idOf } from './accounts.js';
import { checkAccounts, loadAccounts } from './bulk.js';
import { expectEqual } from './expect.js';
import { type Distribution, seededRandom, uniform } from './keys.js';
import type { KeyValueStore, Store } from './stores.js';

/** Up to this many entries are created beforehand, so that creating them doesn't mask the contenders' differences. */
const MAX_PREPARED_ENTRIES = 100_000;

export interface Mix {
  /** The share of the calls that only read. The others overwrite an entry. */
  readonly reads: number;
  /** With this, a call that overwrites an entry reads it first. */
  readonly readFirst?: boolean;
  /** The distribution of the keys, which is uniform by default. */
  readonly keys?: Distribution;
}

/** Calls on one connection are served in order, so each entry must end with the balance that was last sent for it. */
export async function readsAndWrites(
  store: KeyValueStore,
  count: number,
  { reads, readFirst = false, keys = uniform }: Mix,
): Promise<Workload> {
  const balances = new Int32Array(count).map((_, number) => OPENING_BALANCE + number);
  await loadAccounts(store, count, (number) => account(number, balances[number]));
  const pick = keys(count);
  const random = seededRandom(0x1b873593);

  const prepared =
    count <= MAX_PREPARED_ENTRIES ? Array.from({ length: count }, (_, number) => account(number)) : [];
  /** For each worker, this holds the balance that its read must return, or 0 while it writes. */
  const expected = new Int32Array(IN_FLIGHT);

  function read(number: number, worker: number): Promise<Account | null> {
    expected[worker] = balances[number]!;
    return store.get(prepared[number]?.id ?? idOf(number));
  }
  function write(number: number, worker: number, entry = prepared[number] ?? account(number)) {
    expected[worker] = 0;
    entry.balance = ++balances[number]!;
    return store.put(entry);
  }
  async function readThenWrite(number: number, worker: number) {
    const entry = await read(number, worker);
    verify(entry, worker);
    return write(number, worker, entry ?? undefined);
  }
  function verify(entry: Account | null, worker: number): void {
    if (expected[worker] !== 0) expectEqual(entry?.balance, expected[worker], 'the balance read');
  }

  return {
    servers: store.servers,
    call: (worker) => (random() < reads ? read : readFirst ? readThenWrite : write)(pick(), worker),
    verify,
    check: () => checkAccounts(store, count, (number) => balances[number]),
  };
}

/** A call writes a new entry among `count` others, and takes it. */
export async function writeAndTake(store: Store, count: number): Promise<Workload> {
  await loadAccounts(store, count);
  let next = count;
  return {
    servers: store.servers,
    async call() {
      const entry = account(next++);
      await store.put(entry);
      expectEqual((await store.take(entry.id))?.id, entry.id, 'the entry taken');
    },
    check: () => checkAccounts(store, count),
  };
}
