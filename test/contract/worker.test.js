import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { SpaceError } from 'tuplegrid';
import { z } from 'zod';
import { freshType, onEveryBackend } from '../support/backends.js';
import { isWaiting, until } from '../support/waiting.js';

const numbered = (count, fields = () => ({})) =>
  Array.from({ length: count }, (_, id) => ({ id, ...fields(id) }));

function latch() {
  let open;
  return Object.assign(new Promise((resolve) => (open = resolve)), { open });
}

onEveryBackend('a worker', (context) => {
  let space, Job, Done, errors;
  beforeEach(() => {
    [space, Job, Done, errors] = [context.space, freshType(), freshType(), []];
    space.on('error', (error) => errors.push(error.message));
  });
  const holds = (type, count) => until(async () => (await space.count(type, {})) === count);

  it('handles each match once, as many at a time as its concurrency, and drains when stopped', async () => {
    const [started, finish] = [[], latch()];
    const handle = async ({ id }, tx) => {
      started.push(id);
      await finish;
      await tx.write(Done, { id: `${id} done` });
    };
    const worker = space.worker(Job, { mine: true }, handle, { concurrency: 4 });
    await space.writeMultiple(
      Job,
      numbered(20, (id) => ({ mine: id < 15 })),
    );
    await until(() => started.length === 4);
    const stopping = worker.stop();
    expect(await isWaiting(space, stopping)).to.equal(true);
    finish.open();
    await stopping;
    expect([started.length, await space.count(Done, {}), await space.count(Job, {})]).to.deep.equal([
      4, 4, 16,
    ]);

    const second = space.worker(Job, { mine: true }, handle, { concurrency: 4 });
    await holds(Done, 15);
    await second.stop();
    expect(started).to.have.members(numbered(15).map(({ id }) => id));
    expect([errors, await space.transactions()]).to.deep.equal([[], []]);
  });

  it('renews its lease for as long as the handler runs', async () => {
    await space.write(Job, { id: 1 });
    const handle = async (job, tx, { attempt }) => tx.write(Done, await sleep(1300, { id: 1, attempt }));
    space.worker(Job, {}, handle, { lease: 1000 });
    expect(await space.read(Done, {}, { timeout: 15_000 })).to.deep.equal({ id: 1, attempt: 1 });
  });

  it('undoes a failed attempt, backs off longer each time, and then moves the entry', async () => {
    const [Dead, times] = [freshType(), []];
    await space.write(Job, { id: 1, text: 'as it was' });
    const fail = async (job, tx, { attempt }) => {
      job.text = 'spoilt';
      await tx.write(Done, job);
      times.push(performance.now());
      throw new Error(`attempt ${attempt}`);
    };
    space.worker(Job, {}, fail, { backoff: 30, maxAttempts: 3, deadLetter: Dead });
    expect(await space.read(Dead, {}, { timeout: 15_000 })).to.deep.equal({ id: 1, text: 'as it was' });
    expect(errors).to.deep.equal(['attempt 1', 'attempt 2', 'attempt 3']);
    expect(times[1] - times[0]).to.be.above(28);
    expect(times[2] - times[1]).to.be.above(58);
    expect([await space.count(Job, {}), await space.count(Done, {})]).to.deep.equal([0, 0]);
  });

  it('holds up only the group of an entry that is backing off', async () => {
    const Step = freshType({ id: 'id', routing: 'group', fifoGroup: 'group' });
    await space.writeMultiple(
      Step,
      numbered(12, (id) => ({ group: id % 3 })),
    );
    const seen = [[], [], []];
    const handle = async ({ id, group }) => {
      seen[group].push(await nextTurn(id));
      if (id === 3) throw new Error('stuck');
    };
    space.worker(Step, {}, handle, { concurrency: 5, backoff: 60_000 });
    await until(() => errors.length > 0);
    await holds(Step, 3);
    expect(seen).to.deep.equal([
      [0, 3],
      [1, 4, 7, 10],
      [2, 5, 8, 11],
    ]);
    expect(await space.take(Step, {})).to.equal(null);
    await space.takeById(Step, 3, { routing: 0 });
    await holds(Step, 0);
    expect(seen[0]).to.deep.equal([0, 3, 6, 9]);
  });

  it('without a deadLetter sets a spent entry aside until it is changed', async () => {
    await space.write(Job, { id: 1, broken: true });
    space.worker(Job, {}, ({ broken }) => broken && Promise.reject(new Error('broken')), {
      backoff: 0,
      maxAttempts: 2,
    });
    await until(() => errors.length === 2);
    await space.write(Job, { id: 2 });
    await holds(Job, 1);
    expect(errors).to.have.length(2);
    await space.change(Job, { id: 1 }, { $unset: ['broken'] });
    await holds(Job, 0);
  });

  it('without a deadLetter or maxAttempts never gives up', async () => {
    await space.write(Job, { id: 1 });
    space.worker(Job, {}, (job, tx, { attempt }) => attempt < 8 && Promise.reject('not an Error'), {
      backoff: 0,
    });
    await holds(Job, 0);
    expect(errors).to.have.length(7);
    expect(errors[0]).to.include(Job.name).and.include('not an Error');
  });

  it('keeps an entry that the deadLetter type refuses', async () => {
    const Dead = freshType({ id: 'id', fields: { reason: 'string' } });
    await space.write(Job, { id: 1 });
    const worker = space.worker(Job, {}, () => Promise.reject(new Error('no')), {
      maxAttempts: 1,
      deadLetter: Dead,
    });
    await until(() => errors.some((message) => message.includes('reason')));
    await worker.stop();
    expect(await space.readById(Job, 1)).to.deep.equal({ id: 1 });
  });

  it('moves an entry over an earlier one of a dead-letter type with a version, and drops none of its fields', async () => {
    const Dead = freshType({ id: 'id', version: 'v', schema: z.object({ id: z.number() }) });
    space.worker(Job, {}, () => Promise.reject(new Error('no')), { maxAttempts: 1, deadLetter: Dead });
    for (const v of [1, 2, 3]) {
      await space.write(Job, { id: 1, text: `failure ${v}` });
      expect(await space.read(Dead, { v }, { timeout: 15_000 })).to.deep.equal({
        id: 1,
        text: `failure ${v}`,
        v,
      });
    }
    expect(errors).to.deep.equal(['no', 'no', 'no']);
  });

  it('counts an attempt that fails because some other space is away', async () => {
    const Dead = freshType();
    await space.write(Job, { id: 1 });
    const fail = () => Promise.reject(new SpaceError('UNAVAILABLE', 'elsewhere'));
    space.worker(Job, {}, fail, { backoff: 0, maxAttempts: 2, deadLetter: Dead });
    await holds(Dead, 1);
    expect(errors).to.deep.equal(['elsewhere', 'elsewhere']);
  });

  it('counts no attempt for a deadlock', async () => {
    const [Dead, Lock, bothHold] = [freshType(), freshType({ id: 'id', routing: 'at' }), latch()];
    let holding = 0;
    const cross = async ({ id }, tx) => {
      await tx.write(Lock, { id, at: 0 });
      if (++holding === 2) bothHold.open();
      await bothHold;
      await tx.write(Lock, { id: 1 - id, at: 0 });
    };
    await space.writeMultiple(Job, numbered(2));
    space.worker(Job, {}, cross, { concurrency: 2, maxAttempts: 1, deadLetter: Dead });
    await holds(Job, 0);
    expect(holding).to.be.above(2);
    expect([errors, await space.count(Dead, {})]).to.deep.equal([[], 0]);
  });

  it('refuses bad arguments at once', () => {
    for (const options of [
      { concurrency: 0 },
      { maxAttempts: 0 },
      { backoff: -1 },
      { deadLetter: 'Dead' },
      { deadLetter: Job },
    ]) {
      expect(() => space.worker(Job, {}, () => {}, options)).to.throw(Object.keys(options)[0]);
    }
    expect(() => space.worker(Job, { id: undefined }, () => {})).to.throw(/id.*undefined/);
    expect(() => space.worker(Job, {})).to.throw(/handler/);
  });
});
