import { expect } from 'chai';
import { simulate, simulateMany } from './simulate.js';

const FROM = Number(process.env.TUPLEGRID_SEED ?? 1);
const SEEDS = 250;

/** Runs that never got into these states would prove nothing by passing. */
const MUST_HAPPEN = [
  ...['local', 'distributed', 'transfer', 'by hand', 'atomic', 'chosen id', 'exported', 'with a participant']
    .concat('write', 'take', 'job', 'worker')
    .map((kind) => `commits: ${kind}`),
  ...['kill', 'power loss', 'blackout', 'freeze', 'disk failure', 'cut', 'silence', 'delay'].map(
    (kind) => `fault: ${kind}`,
  ),
  'fault: failed sync, then a crash',
  'aborts',
  'audits',
  'commits through a manager',
  'commits lost within the window of sync interval',
  'crashes of a ClientNode',
  'crashes of a ManagerNode',
  'crashes of a PartitionNode',
  'crashes during recovery',
  'crashes with a prepared transaction',
  'disks mended',
  'error: DEADLOCK',
  'error: STORAGE_ERROR',
  'error: TRANSACTION_EXISTS',
  'failed syncs',
  'failed writes',
  'faults during a snapshot',
  'lost directory changes',
  'participants recovered',
  'recoveries with a prepared transaction',
  'recoveries with an unconfirmed decision',
  'silent connections dropped',
  'snapshots',
  'torn tails',
  'unknown outcomes found aborted',
  'unknown outcomes found committed',
];

const LOSS = [
  'acknowledged commits survive',
  'a transaction is all or nothing',
  'money is conserved',
  'nothing that was read is lost',
  'no entry is taken twice',
];

describe('the simulator', function () {
  this.timeout(300_000);

  it(`finds nothing wrong in ${SEEDS} seeds, which reach every state that matters`, async () => {
    const { failures, counts } = await simulateMany({ from: FROM, seeds: SEEDS });
    for (const { seed, violation } of failures)
      expect.fail(`${violation.message}\nTo replay: npm run simulate -- --seed ${seed} --trace`);
    expect(MUST_HAPPEN.filter((what) => !counts[what])).to.deep.equal([]);
  });

  it('replays a seed exactly, whatever ran before', async () => {
    const traceOf = async (seed) => {
      const lines = [];
      const { counts } = await simulate(seed, { trace: (line) => lines.push(line) });
      return { text: lines.join('\n'), counts };
    };
    const seeds = [FROM, FROM + 1, FROM + 2, FROM + 3];
    const first = new Map();
    for (const seed of seeds) first.set(seed, await traceOf(seed));
    expect(new Set([...first.values()].map(({ text }) => text)).size).to.equal(seeds.length);
    for (const seed of seeds.toReversed()) {
      const { text, counts } = first.get(seed);
      expect((await traceOf(seed)).text === text, `seed ${seed} gives the same trace`).to.equal(true);
      expect((await simulate(seed)).counts, `seed ${seed} without a trace`).to.deep.equal(counts);
    }
  });

  for (const fault of ['ack-before-sync', 'forget-prepared', 'drop-decision-early']) {
    it(`catches the planted fault ${fault}`, async () => {
      const { failures } = await simulateMany({ from: FROM, seeds: 4 * SEEDS, fault });
      expect(failures, `failures from seed ${FROM} on`).to.have.length(1);
      const [{ seed, violation }] = failures;
      expect(violation.check, `seed ${seed}`).to.be.oneOf(LOSS);
      expect((await simulate(seed)).violation, `seed ${seed} without the fault`).to.equal(undefined);
    });
  }
});
