// Takes from FIFO groups against a naive model, with open transactions and waiting takers.
import assert from 'node:assert/strict';
import { setImmediate as settle } from 'node:timers/promises';
import fc from 'fast-check';
import { defineType, gte, openSpace } from 'tuplegrid';
import { check } from './seeded.js';

const WISHES = [
  { template: {}, accepts: () => true },
  { template: { size: 1 }, accepts: ({ size }) => size === 1 },
  { template: { size: gte(1) }, accepts: ({ size }) => size >= 1 },
  { template: { group: 0 }, accepts: ({ group }) => group === 0 },
];

const step = fc.record({
  action: fc.constantFrom(
    'write',
    'write',
    'write',
    'stage',
    'take',
    'wait',
    'wait',
    'resize',
    'commit',
    'abort',
  ),
  group: fc.nat(2),
  size: fc.nat(2),
  wish: fc.nat(WISHES.length - 1),
  limit: fc.integer({ min: 1, max: 3 }),
  pick: fc.nat(),
});

/** Jobs in the order written. `writer` is a transaction yet to commit one, and `taker` one that has it in hand. */
function available(jobs, { accepts }, limit) {
  const closed = new Set(jobs.filter((job) => job.taker && accepts(job)).map(({ group }) => group));
  return jobs.filter((job) => !job.writer && accepts(job) && !closed.has(job.group)).slice(0, limit);
}

async function play(space, Job, steps) {
  let jobs = [];
  let waiters = [];
  const open = [];
  const entryOf = ({ id, group, size }) => ({ id, group, size });
  const hand = (tx, taken, wanted) => {
    assert.deepEqual(taken, wanted.map(entryOf));
    for (const job of wanted) job.taker = tx;
    open.push(tx);
  };

  for (const [id, { action, group, size, wish, limit, pick }] of steps.entries()) {
    if (action === 'write' || action === 'stage') {
      const writer = action === 'stage' ? await space.begin() : undefined;
      await (writer ?? space).write(Job, { id, group, size });
      jobs.push({ id, group, size, writer });
      if (writer) open.push(writer);
    } else if (action === 'take') {
      const tx = await space.begin();
      hand(
        tx,
        await tx.takeMultiple(Job, WISHES[wish].template, { limit }),
        available(jobs, WISHES[wish], limit),
      );
    } else if (action === 'wait') {
      const waiter = { tx: await space.begin(), wish: WISHES[wish] };
      waiter.tx.take(Job, waiter.wish.template, { timeout: Infinity }).then(
        (entry) => (waiter.got = entry),
        (error) => (waiter.got = error),
      );
      waiters.push(waiter);
    } else if (action === 'resize') {
      const job = jobs[pick % jobs.length];
      if (job && !job.writer && !job.taker) await space.update(Job, entryOf(Object.assign(job, { size })));
    } else if (open.length > 0) {
      const [tx] = open.splice(pick % open.length, 1);
      await tx[action]();
      jobs = jobs.filter((job) => job[action === 'commit' ? 'taker' : 'writer'] !== tx);
      for (const job of jobs)
        for (const role of ['taker', 'writer']) if (job[role] === tx) job[role] = undefined;
    }

    await settle();
    // One step can free several entries, so the waiters that it served may have been served in any order.
    for (let served = waiters.filter(({ got }) => got); served.length > 0;) {
      const next = served.find(({ wish, got }) => available(jobs, wish, 1)[0]?.id === got.id) ?? served[0];
      hand(next.tx, [next.got], available(jobs, next.wish, 1));
      const overtaken = waiters
        .slice(0, waiters.indexOf(next))
        .some(({ wish, got }) => wish === next.wish && !got);
      assert.ok(!overtaken, 'a later waiter was served first');
      served = served.filter((waiter) => waiter !== next);
    }
    waiters = waiters.filter(({ got }) => !got);
    for (const { wish } of waiters)
      assert.deepEqual(available(jobs, wish, 1).map(entryOf), [], 'a waiter was not woken');
  }
}

describe('takes from FIFO groups', () => {
  it('agree with a naive model', () =>
    check(
      200,
      fc.asyncProperty(
        fc.constantFrom([], [{ on: 'size' }], [{ on: 'size', ordered: true }]),
        fc.array(step, { maxLength: 50, size: 'max' }),
        async (indexes, steps) => {
          const space = await openSpace();
          const Job = defineType('Job', { id: 'id', routing: 'group', fifoGroup: 'group', indexes });
          await play(space, Job, steps).finally(() => space.close());
        },
      ),
    ));
});
