/**
 * The kinds of work whose cost grows with the data. They run in order on one load of accounts, and each checks its
 * answer. None is given a `timeout`, since that would stop it.
 */
import { open, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Space, type Template, type Transaction, defineType, gte, lt, oneOf } from 'tuplegrid';
import type { Context } from '../measure/context.js';
import { CLI } from '../processes/daemon.js';
import { startProgram } from '../processes/program.js';
import { until } from '../processes/until.js';
import { environmentWithoutSettings } from '../servers/tuplegrid-server.js';
import {
  Account,
  IndexedAccount,
  OPENING_BALANCE,
  REGIONS,
  account,
  idOf,
  openedAtOf,
  ownerOf,
} from './accounts.js';
import { forEachBatch } from './bulk.js';
import { Note } from './bystander.js';
import { expectEqual } from './expect.js';

/** The entries or groups that each kind of work handles, if the space has that many. */
const SIZES = {
  owners: 900_000,
  result: 1_000_000,
  change: 4_000_000,
  transaction: 2_000_000,
  initial: 1_000_000,
  expiry: 1_000_000,
};
/** This is a transaction's lease, and the longest wait for events. */
const PATIENCE_MS = 1_800_000;
/** Expiry is over when this many entries, evenly spread among those that expire, have been announced. */
const EXPIRY_WITNESSES = 100;
/** The timing of expiry starts this long before the deadline, so that it includes the first removal. */
const EXPIRY_LEAD_MS = 20;
/** The end of a backup file that holds its last line. */
const BACKUP_TAIL_BYTES = 200;

const AccountByRegion = defineType<Account>('Account', { id: 'id', indexes: [{ on: 'region' }] });

/** What the kinds of work share. */
export interface Bank {
  readonly context: Context;
  readonly space: Space;
  readonly urls: readonly string[];
  /** The number of accounts that are loaded. */
  readonly count: number;
  /** By how much committed changes have raised the sum of the balances. */
  raised: number;
  /** One kind of work leaves this open for the next to end. */
  transaction?: Transaction;
}

export interface Work {
  /** This is the part that is timed. It rejects if its answer is wrong. */
  run(): Promise<unknown>;
  /** Rejects if the work has left the wrong entries. */
  check?(): Promise<void>;
}

export interface LongWork {
  /** Whether the work leaves the accounts as they are, so that others may read and write them meanwhile. */
  readonly readOnly?: boolean;
  /** Does what must come before the timing. */
  prepare(bank: Bank): Work | Promise<Work>;
}

const sizeOf = ({ context, count }: Bank, size: keyof typeof SIZES) =>
  Math.min(count, context.size(SIZES[size]));
const firstAccounts = (count: number) => ({ openedAt: lt(openedAtOf(count)) });
/** Makes accounts that come after the loaded ones. */
const extraAccounts = ({ count }: Bank, numbers: number[]) =>
  numbers.map((number) => account(count + number));

async function checkTotals({ space, count, raised }: Bank): Promise<void> {
  const [total] = await space.aggregate(Account, {}, { sum: 'balance' });
  expectEqual(total?.count, count, 'the number of entries');
  expectEqual(total?.sum, count * OPENING_BALANCE + raised, 'the sum of the balances');
}

const reading = (run: (bank: Bank) => Promise<void>): LongWork => ({
  readOnly: true,
  prepare: (bank) => ({ run: () => run(bank) }),
});

const changing = (run: (bank: Bank) => Promise<void>): LongWork => ({
  prepare: (bank) => ({ run: () => run(bank), check: () => checkTotals(bank) }),
});

const inNewTransaction = (run: (bank: Bank, tx: Transaction) => Promise<void>): LongWork => ({
  async prepare(bank) {
    const tx = (bank.transaction = await bank.space.begin({ lease: PATIENCE_MS }));
    return { run: () => run(bank, tx) };
  },
});

function transactionOf({ transaction }: Bank): Transaction {
  if (!transaction) throw new Error('no earlier work has begun a transaction');
  return transaction;
}

async function load(bank: Bank): Promise<void> {
  const owners = sizeOf(bank, 'owners');
  const create = (number: number) => ({ ...account(number), owner: ownerOf(number % owners) });
  await forEachBatch(bank.count, (numbers) => bank.space.writeMultiple(Account, numbers.map(create)));
}

async function countRegion({ space, count }: Bank): Promise<void> {
  expectEqual(await space.count(Account, { region: REGIONS[0] }), count / REGIONS.length, 'the count');
}

async function topFive({ space, count }: Bank): Promise<void> {
  const top = await space.readMultiple(Account, {}, { orderBy: { openedAt: 'desc' }, limit: 5 });
  const expected = [1, 2, 3, 4, 5].map((rank) => idOf(count - rank));
  expectEqual(top.map(({ id }) => id).join(), expected.join(), 'the top five');
}

async function sumBy({ space, count }: Bank, groupBy: 'region' | 'owner', groups: number): Promise<void> {
  const rows = await space.aggregate(Account, {}, { groupBy, sum: 'balance' });
  expectEqual(rows.length, groups, 'the number of groups');
  let grouped = 0;
  for (const row of rows) {
    expectEqual(row.sum, row.count * OPENING_BALANCE, "a group's sum");
    grouped += row.count;
  }
  expectEqual(grouped, count, 'the entries in all groups');
}

async function largeResult(bank: Bank): Promise<void> {
  const size = sizeOf(bank, 'result');
  const entries = await bank.space.readMultiple(Account, firstAccounts(size));
  expectEqual(entries.length, size, 'the number of entries read');
  const seen = new Uint8Array(size);
  for (const { openedAt } of entries) seen[openedAt - openedAtOf(0)] = 1;
  expectEqual(seen.indexOf(0), -1, 'the first account that is missing');
}

/** Adds 1 to the balances of the first accounts. */
async function raise(target: Space | Transaction, count: number): Promise<void> {
  const changed = await target.change(Account, firstAccounts(count), { $inc: { balance: 1 } });
  expectEqual(changed, count, 'the number of entries changed');
}

/** `explain` defines the type's new index, and answers when that is whole. */
function newIndex(type: typeof Account, field: 'region' | 'openedAt'): LongWork {
  return {
    readOnly: true,
    prepare({ space, count }) {
      const matches = count / REGIONS.length;
      const template =
        field === 'region' ? { region: REGIONS[0] } : { openedAt: gte(openedAtOf(count - matches)) };
      return {
        run: async () =>
          expectEqual(String((await space.explain(type, template)).index), field, 'the index used'),
        check: async () =>
          expectEqual(await space.count(type, template), matches, 'the matches in the index'),
      };
    },
  };
}

/** Subscribes to accounts. `heard` resolves when `count` events of the kind have come, and rejects after a gap. */
async function listen(
  { space }: Bank,
  template: Template<Account>,
  { kind, count, initial }: { kind: 'write' | 'expire'; count: number; initial?: boolean },
): Promise<{ heard(): Promise<void> }> {
  const tally = { write: 0, update: 0, unmatch: 0, take: 0, expire: 0, gap: 0 };
  const subscription = await space.notify(Account, template, (event) => void tally[event.kind]++, {
    initial,
  });
  return {
    async heard() {
      await until(() => tally.gap > 0 || tally[kind] >= count, `the ${kind} events`, PATIENCE_MS);
      await subscription.close();
      expectEqual(tally.gap, 0, 'the number of gaps');
      expectEqual(tally[kind], count, `the number of ${kind} events`);
    },
  };
}

async function notifyInitial(bank: Bank): Promise<void> {
  const count = sizeOf(bank, 'initial');
  const { heard } = await listen(bank, firstAccounts(count), { kind: 'write', count, initial: true });
  await heard();
}

async function prepareBackup({ context, space, urls, count }: Bank): Promise<Work> {
  const path = join(await context.directory(), 'space.backup');
  return {
    async run() {
      const command = startProgram([CLI, 'backup', path, '--url', urls.join()], {
        env: environmentWithoutSettings(),
      });
      const { code } = await command.exited;
      if (code !== 0) throw new Error(`tuplegrid backup ended with code ${code}: ${command.stderr()}`);
    },
    async check() {
      const notes = await space.count(Note, {});
      expectEqual(await entriesInBackup(path), count + notes, 'the number of entries in the backup');
      await rm(path);
    },
  };
}

async function entriesInBackup(path: string): Promise<number> {
  const file = await open(path);
  try {
    const position = (await file.stat()).size - BACKUP_TAIL_BYTES;
    const { buffer } = await file.read({ buffer: Buffer.alloc(BACKUP_TAIL_BYTES), position });
    return Number(/\{"entries":(\d+),"sha256"/.exec(buffer.toString())?.[1]);
  } finally {
    await file.close();
  }
}

/**
 * A lease is relative, so each batch gets the time that is left until one deadline. The entries are first written
 * without leases, to find out how far off that deadline must be.
 */
async function prepareExpiry(bank: Bank): Promise<Work> {
  const size = sizeOf(bank, 'expiry');
  const writeAll = (lease: () => number | undefined) =>
    forEachBatch(size, (numbers) =>
      bank.space.writeMultiple(Account, extraAccounts(bank, numbers), { lease: lease() }),
    );
  const start = performance.now();
  await writeAll(() => undefined);
  const marginMs = 1000 + 3 * (performance.now() - start);

  const witnesses = Array.from({ length: EXPIRY_WITNESSES }, (_, at) =>
    idOf(bank.count + ((at + 1) * size) / EXPIRY_WITNESSES - 1),
  );
  const { heard } = await listen(bank, { id: oneOf(witnesses) }, { kind: 'expire', count: witnesses.length });
  const deadline = performance.now() + marginMs;
  function timeLeft(): number {
    const ms = Math.floor(deadline - performance.now());
    if (ms <= 0) throw new Error('the entries began to expire before all had their leases');
    return ms;
  }
  await writeAll(timeLeft);
  await sleep(Math.max(0, timeLeft() - EXPIRY_LEAD_MS));
  return { run: heard, check: () => checkTotals(bank) };
}

/** The order matters: the sums expect the opening balances, and only the work after the indexes may use them. */
export const LONG_WORK: Readonly<Record<string, LongWork>> = {
  load: changing(load),
  count: reading(countRegion),
  'top-five': reading(topFive),
  'few-groups': reading((bank) => sumBy(bank, 'region', REGIONS.length)),
  'many-groups': reading((bank) => sumBy(bank, 'owner', sizeOf(bank, 'owners'))),
  'large-result': reading(largeResult),
  change: changing(async (bank) => {
    await raise(bank.space, sizeOf(bank, 'change'));
    bank.raised += sizeOf(bank, 'change');
  }),
  'tx-change': inNewTransaction((bank, tx) => raise(tx, sizeOf(bank, 'transaction'))),
  commit: changing(async (bank) => {
    await transactionOf(bank).commit();
    bank.raised += sizeOf(bank, 'transaction');
  }),
  'tx-write': inNewTransaction((bank, tx) =>
    forEachBatch(sizeOf(bank, 'transaction'), (numbers) =>
      tx.writeMultiple(Account, extraAccounts(bank, numbers)),
    ),
  ),
  abort: changing((bank) => transactionOf(bank).abort()),
  'equality-index': newIndex(AccountByRegion, 'region'),
  'ordered-index': newIndex(IndexedAccount, 'openedAt'),
  'notify-initial': reading(notifyInitial),
  backup: { readOnly: true, prepare: prepareBackup },
  expiry: { prepare: prepareExpiry },
  clear: {
    prepare: ({ space, count }) => ({
      run: async () => expectEqual(await space.clear(Account, {}), count, 'the number of entries cleared'),
      check: async () => expectEqual(await space.count(Account, {}), 0, 'the number of entries left'),
    }),
  },
};

/** Sums up the accounts and the notes, so that two copies of the space can be compared. */
export async function digestOf(space: Space): Promise<string> {
  return JSON.stringify([
    await space.aggregate(Account, {}, { groupBy: 'region', sum: 'balance', min: 'id', max: 'openedAt' }),
    await space.aggregate(Account, {}, { groupBy: 'active', sum: 'balance' }),
    await space.aggregate(Note, {}, { sum: 'sequence' }),
  ]);
}
