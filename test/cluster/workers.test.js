// Workers in processes of their own, which die.
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect } from 'chai';
import { connect, openSpace } from 'tuplegrid';
import { startCluster, startProgram } from '../support/processes.js';
import { until } from '../support/waiting.js';
import { DeadJob, Job, Result } from './job-types.js';

const WORKER = fileURLToPath(new URL('job-worker.js', import.meta.url));

const POISON = { id: 0, group: 0, poison: true };
const POISONED = [
  ...[1, 2, 3, 4, 5].map((id) => ({ id, group: id, slow: true })),
  POISON,
  { id: 6, group: 0 },
];

/** Starts a worker again each time it dies, until no job is left. */
async function deathsUntilDone(place, options) {
  const settings = JSON.stringify({ concurrency: 8, backoff: 0, drain: true, ...options });
  for (let deaths = 0; deaths < 6; deaths++) {
    const worker = startProgram([WORKER, place, settings]);
    const { code, signal } = await worker.exited;
    if (code === 0) return deaths;
    expect(signal, worker.stderr()).to.equal('SIGKILL');
  }
  return Infinity;
}

async function expectOnlyPoisonDead(space) {
  expect(await space.readMultiple(DeadJob, {})).to.deep.equal([POISON]);
  expect((await space.readMultiple(Result, {})).map(({ job }) => job)).to.have.members([1, 2, 3, 4, 5, 6]);
}

describe('worker processes', () => {
  let cluster, space, workers;
  beforeEach(async () => {
    cluster = await startCluster({ partitions: 2 });
    space = await connect(cluster.urls[0]);
    workers = [];
  });
  afterEach(async () => {
    await Promise.all([...workers.map((worker) => worker.stop()), space.close()]);
    await cluster.stop();
  });

  function startWorker(options) {
    workers.push(startProgram([WORKER, cluster.urls[0], JSON.stringify(options)]));
    return workers.at(-1);
  }

  it('give each of 20,000 jobs one result, each group in order, though two of four are killed', async () => {
    const [JOBS, GROUPS] = [20_000, 200];
    await space.writeMultiple(
      Job,
      Array.from({ length: JOBS }, (_, id) => ({ id, group: id % GROUPS })),
    );
    // One slot of each victim stalls with its writes made, so that there is surely work in hand at the kill.
    const victims = [300, 1000].map((stallAfter) => startWorker({ concurrency: 32, stallAfter }));
    const survivors = [1, 2].map(() => startWorker({ concurrency: 32 }));
    for (const victim of victims) {
      expect(await victim.nextLine()).to.equal('stalled');
      await victim.stop('SIGKILL');
    }
    await until(async () => (await space.count(Job, {})) === 0, 'the jobs to be done', 170_000);

    const results = await space.readMultiple(Result, {}, { orderBy: { job: 'asc' } });
    expect(results).to.have.length(JOBS);
    expect(
      results.filter(({ job, turn }, id) => job !== id || turn !== Math.floor(id / GROUPS)),
    ).to.deep.equal([]);
    expect(survivors.map((worker) => worker.stderr())).to.deep.equal(['', '']);
  }).timeout(180_000);

  it('dead-letter an entry that kills them, and not the healthy ones that die with it', async () => {
    await space.writeMultiple(Job, POISONED);
    expect(await deathsUntilDone(cluster.urls[0], { maxAttempts: 3 })).to.equal(3);
    await expectOnlyPoisonDead(space);
  }).timeout(60_000);

  it('spend no attempt by closing their handle', async () => {
    await space.write(Job, { id: 1, group: 1 });
    for (let round = 0; round < 2; round++) {
      const handle = await connect(cluster.urls[0]);
      const attempt = await new Promise((begun) =>
        handle.worker(Job, {}, (job, tx, { attempt }) => new Promise(() => begun(attempt))),
      ).finally(() => handle.close());
      expect(attempt).to.equal(1);
    }
  });
});

describe('a worker on an embedded space with a data directory', () => {
  let data;
  beforeEach(async () => (data = await mkdtemp(join(tmpdir(), 'tuplegrid-'))));
  afterEach(() => rm(data, { recursive: true }));

  async function using(work) {
    const space = await openSpace({ data });
    await work(space).finally(() => space.close());
  }

  it('dead-letters an entry that kills them both, and only that', async () => {
    await using((space) => space.writeMultiple(Job, POISONED));
    expect(await deathsUntilDone(data, { maxAttempts: 1 })).to.equal(2);
    await using(expectOnlyPoisonDead);
  }).timeout(60_000);

  it('sets it aside if there is no deadLetter', async () => {
    await using((space) => space.writeMultiple(Job, [POISON]));
    for (const signal of ['SIGKILL', 'SIGKILL']) {
      const options = JSON.stringify({ maxAttempts: 1, park: true });
      expect(await startProgram([WORKER, data, options]).exited).to.include({ signal });
    }
    await using(async (space) => {
      const error = await new Promise((resolve) =>
        space.on('error', resolve).worker(Job, {}, resolve, { maxAttempts: 1 }),
      );
      expect(error.message).to.include('set aside');
      expect(await space.readMultiple(Job, {})).to.deep.equal([POISON]);
    });
  }).timeout(60_000);
});
