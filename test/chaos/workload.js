// Transfers, a job queue and readers, at a gentle pace. Each notes in the history what it asked and was told.
import { setTimeout as sleep } from 'node:timers/promises';
import { ReadModifiers, SpaceError, connect, defineType } from 'tuplegrid';
import { pinnedReader } from '../support/pinned.js';
import { PATIENCE_MS } from '../support/replicated.js';
import { until } from '../support/waiting.js';
import { ACCOUNTS, OPENING_BALANCE } from './check.js';

const Account = defineType('Account', { id: 'id' });
const Receipt = defineType('Receipt', { id: 'id' });
const Counter = defineType('Counter', { id: 'id' });
const Job = defineType('Job', { id: 'id' });
/** Each run of a job writes one under an id of its own, so a second run can't hide behind the first. */
const Result = defineType('Result', { id: 'id' });

const PAUSE_MS = 60;
const DEFINITE_FAILURES = ['UNAVAILABLE', 'TRANSACTION_ABORTED', 'DEADLOCK', 'LOCK_TIMEOUT'];

/** Besides its proxies it has a reader pinned to each node, which goes on reading when that node is cut off. */
export async function startWorkload(cluster, random) {
  const history = { transfers: [], jobs: [], writes: [], reads: [], audits: [], surprises: [] };
  const spaces = await Promise.all(
    ['embedded', 'discover'].map((manager) => connect(cluster.urls(), { manager })),
  );
  const [first] = spaces;
  const ids = Array.from({ length: ACCOUNTS }, (_, id) => id);
  const counters = [0, 1].map((partition) => ids.find((id) => first.partitionOf(id) === partition));
  await first.writeMultiple(
    Account,
    ids.map((id) => ({ id, balance: OPENING_BALANCE })),
  );
  await first.writeMultiple(
    Counter,
    counters.map((id) => ({ id, value: 0 })),
  );

  async function record(list, facts, call) {
    const event = { ...facts, start: performance.now() };
    try {
      Object.assign(event, { outcome: 'ok' }, await call());
    } catch (error) {
      event.outcome = DEFINITE_FAILURES.includes(error.code) ? 'failed' : 'unknown';
      if (event.outcome === 'unknown' && error.code !== 'OUTCOME_UNKNOWN')
        history.surprises.push(error.stack);
    }
    list.push({ ...event, end: performance.now() });
  }

  let serial = 0;
  const below = (count) => random.between(0, count - 1);
  function transfer(space) {
    const from = below(ACCOUNTS);
    const facts = {
      id: ++serial,
      from,
      to: (from + 1 + below(ACCOUNTS - 1)) % ACCOUNTS,
      amount: 1 + below(99),
    };
    return record(history.transfers, facts, () =>
      space.transaction(async (tx) => {
        await tx.change(Account, { id: from }, { $inc: { balance: -facts.amount } }, { expect: 1 });
        await tx.change(Account, { id: facts.to }, { $inc: { balance: facts.amount } }, { expect: 1 });
        await tx.write(Receipt, { id: facts.id });
      }),
    );
  }
  const audit = (space) =>
    record(history.audits, {}, () =>
      space.transaction(async (tx) => {
        const accounts = await tx.readByIds(Account, ids);
        return { total: accounts.reduce((sum, account) => sum + account?.balance, 0) };
      }),
    );
  function submit(space) {
    const id = ++serial;
    return record(history.jobs, { id }, async () => void (await space.write(Job, { id })));
  }
  // A counter only rises, even if a write whose answer was lost takes effect late.
  const raise = (space, key) =>
    record(history.writes, { key }, async () => {
      await space.change(Counter, { id: key }, { $inc: { value: 1 } }, { expect: 1 });
    });
  const read = (key, reading) =>
    record(history.reads, { key }, async () => ({ value: (await reading())?.value ?? -1 }));

  let running = true;
  async function repeat(step, pauseMs = PAUSE_MS) {
    while (running) await step().then(() => sleep(pauseMs));
  }
  const committed = { modifiers: ReadModifiers.READ_COMMITTED };
  const pinned = cluster.nodes.map((node) => pinnedReader(node, Counter));
  const loops = [
    ...spaces.map((space) => repeat(() => transfer(space))),
    repeat(() => audit(spaces[1]), 8 * PAUSE_MS),
    repeat(() => submit(first), 2 * PAUSE_MS),
    ...counters.map((key) => repeat(() => raise(first, key))),
    ...counters.map((key) => repeat(() => read(key, () => spaces[1].readById(Counter, key, committed)))),
    ...cluster.nodes.map(({ partition }, at) =>
      repeat(async () => {
        if (await pinned[at].ready())
          await read(counters[partition], () => pinned[at].read(counters[partition]));
      }),
    ),
  ];
  for (const space of spaces) {
    space.on('error', (error) => {
      if (!(error instanceof SpaceError) || ![...DEFINITE_FAILURES, 'OUTCOME_UNKNOWN'].includes(error.code))
        history.surprises.push(error.stack);
    });
    space.worker(Job, {}, (job, tx) => tx.write(Result, { id: ++serial, job: job.id }), { backoff: 10 });
  }

  return {
    history,
    /** Whether each kind of change, on each partition, has succeeded since that time. */
    progressedSince: (time) =>
      [
        history.transfers,
        ...counters.map((id) => history.writes.slice(-200).filter(({ key }) => key === id)),
      ].every((events) => events.slice(-200).some(({ outcome, start }) => outcome === 'ok' && start > time)),
    /** Ends the load, lets the workers empty the queue, and gives what is stored. */
    async finish() {
      running = false;
      await Promise.all(loops);
      const idle = async () =>
        (await first.count(Job, {})) === 0 && (await first.transactions()).length === 0;
      await until(idle, 'the queue to empty, and all transactions to end', PATIENCE_MS);
      const all = (type) => first.readMultiple(type, {});
      const [accounts, receipts, results, counts] = await Promise.all(
        [Account, Receipt, Result, Counter].map(all),
      );
      return { accounts, receipts, results, counters: counts };
    },
    async stop() {
      running = false;
      await Promise.all(spaces.map((space) => space.close()));
      await Promise.all(loops);
      await Promise.all(pinned.map((reader) => reader.close()));
    },
  };
}
