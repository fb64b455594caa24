// The benchmark runs, and its checks can fail. Nothing here asserts a speed.
import { mkdtemp, readFile, readdir, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect } from 'chai';
import { ROWS } from '../../dist/bench/catalogue.js';
import { drive } from '../../dist/bench/measure/driver.js';
import { runRow } from '../../dist/bench/measure/run-row.js';
import { judge } from '../../dist/bench/report/verdicts.js';
import { Churn } from '../../dist/bench/workloads/churn.js';
import { spaceJobs } from '../../dist/bench/workloads/jobs.js';
import { readsAndWrites } from '../../dist/bench/workloads/key-value.js';
import { mapStore } from '../../dist/bench/workloads/stores.js';
import { transfers } from '../../dist/bench/workloads/transfers.js';
import { startProgram } from '../support/processes.js';

const MAIN = fileURLToPath(new URL('../../dist/bench/main.js', import.meta.url));

const failureOf = (promise) => promise.then(() => 'it passed', String);

describe('the benchmark', () => {
  let directory;
  beforeEach(async () => (directory = await mkdtemp(join(tmpdir(), 'bench-test-'))));
  afterEach(() => rm(directory, { recursive: true, force: true }));

  function start(args, env) {
    const program = startProgram([MAIN, ...args], { env: { ...process.env, TMPDIR: directory, ...env } });
    return { ...program, code: program.exited.then(({ code }) => code) };
  }

  it('runs rows whose results check out, and writes JSON and a chart', async () => {
    const names = ['embedded-write', 'job', 'two-phase', 'wake-distinct'];
    const [json, chart] = [join(directory, 'run.json'), join(directory, 'run.svg')];
    const run = start(['--quick', '--only', names.join(), '--json', json, '--chart', chart]);
    const code = await run.code;
    const { rows } = JSON.parse(await readFile(json, 'utf8'));
    expect(rows.map(({ name, error }) => error ?? name)).to.deep.equal(names);
    expect(code, run.stderr()).to.equal(0);
    expect(rows[2].contenders.map(({ name }) => name)).to.deep.equal(['tuplegrid', 'local']);
    expect(rows[2].contenders[0].figures).to.include.keys('rate', 'p50Us', 'p99Us', 'serverCpuUs');
    expect(await readFile(chart, 'utf8')).to.include('two-phase: calls/s against local');
    expect(await readdir(directory)).to.have.members(['run.json', 'run.svg']);
  }).timeout(120_000);

  it('refuses a name that is no row', async () => {
    const run = start(['--only', 'write,wirte']);
    expect(await run.code).to.equal(1);
    expect(run.stderr()).to.include('no row or group is named "wirte"');
  });

  it('says what to install when a peer is missing', async () => {
    const run = start(['--peers', '--only', 'write'], { PATH: directory });
    expect(await run.code).to.equal(1);
    expect(run.stderr()).to.include('apt-get install redis-server');
  });

  it('has the method of every row in its manual', async () => {
    const manual = await readFile(new URL('../../docs/performance.md', import.meta.url), 'utf8');
    expect(ROWS.map(({ name }) => name).filter((name) => !manual.includes(`\`${name}\``))).to.deep.equal([]);
  });

  it('judges a target by the median of the ratios of the rounds', () => {
    const contender = (name, rates) => ({ name, samples: rates.map((rate) => ({ rate })) });
    const contenders = [contender('ours', [10, 60, 90]), contender('theirs', [10, 20, 45])];
    const targets = [
      { to: 'theirs', atLeast: 2 },
      { to: 'theirs', atLeast: 2.5 },
      { atMost: 50 },
      { to: 'absent', atLeast: 1 },
    ];
    const { comparisons } = judge({ figure: 'rate', targets }, { contenders });
    expect(comparisons.map(({ median, met }) => `${median} ${met}`)).to.deep.equal([
      '2 true',
      '2 false',
      '60 false',
    ]);
  });

  it('ends each stage before it sets up the next, and keeps the figures from before a failure', async () => {
    const steps = [];
    const stage = (name) => async () => {
      steps.push(`set up ${name}`);
      return {
        sample: async () => ({ ms: steps.push(`sample ${name}`) }),
        check: async () => expect(name).to.equal('a'),
      };
    };
    const row = { staged: true, contenders: { a: stage('a'), b: stage('b'), c: stage('c') } };
    const { contenders, error } = await runRow(row, {}, {});
    expect(steps).to.deep.equal(['set up a', 'sample a', 'set up b', 'sample b']);
    expect(contenders.map(({ samples }) => samples)).to.deep.equal([[{ ms: 2 }], [{ ms: 4 }]]);
    expect(error).to.include('the result of b is wrong');
  });

  it('gives a fresh load the entries that the churn leaves', async () => {
    const entries = new Map();
    const store = {
      putMany: async (batch) => batch.forEach((entry) => entries.set(entry.id, entry)),
      takeMany: async (ids) => ids.filter((id) => entries.delete(id)).length,
    };
    const [churn, fresh] = [new Churn(50), new Churn(50)];
    await churn.load(store);
    await churn.run(store);
    const churned = [...entries.values()];
    entries.clear();
    await fresh.skip();
    await fresh.load(store);
    expect([...entries.values()]).to.have.deep.members(churned);
  });

  describe('catches', () => {
    it('a write that is lost', async () => {
      const workload = await readsAndWrites({ ...mapStore(), put: async () => {} }, 10, { reads: 0 });
      await workload.call(0);
      expect(await failureOf(workload.check())).to.match(/account-\d: expected/);
    });

    it('a read that gives another entry', async () => {
      const workload = await readsAndWrites({ ...mapStore(), get: async () => ({ balance: 1 }) }, 10, {
        reads: 1,
      });
      expect(await failureOf(drive(workload, 1, 0))).to.include('the balance read');
    });

    it('a transfer that moves nothing', async () => {
      const workload = await transfers(mapStore(), 10, async () => {});
      await workload.call(0);
      expect(await failureOf(workload.check())).to.match(/account-\d: expected/);
    });

    it('a job that is done twice', async () => {
      const space = { write: async () => {}, transaction: async () => ({ id: 0 }), count: async () => 0 };
      const workload = spaceJobs({ space });
      await Promise.all([workload.call(), workload.call()]);
      expect(await failureOf(workload.check())).to.include('job 0 was done: expected 1, but found 2');
    });
  });
});
