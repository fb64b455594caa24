import { expect } from 'chai';
import { Memory } from '../../dist/space/engine/store/packed/memory.js';
import { MISHAPS, STYLES } from './consumers.js';
import { CROWD, contention } from './contention.js';
import { PLANTED_FAULTS } from './planted-faults.js';
import { outcomes, replayCommand, simulate, summarise } from './simulate.js';
import { LARGE_COMMIT_STEPS } from './slices.js';
import { World } from './world.js';

const FROM = Number(process.env.TUPLEGRID_SEED ?? 1);
/** The least that are run. More follow for as long as a state has not been reached. */
const SEEDS = {
  'fixed-cluster': 70,
  'replicated-cluster': 40,
  'large-commits': 20,
  backlog: 20,
  contention: 3,
  'slow-backup': 4,
};

/** Runs that never got into these states would prove nothing by passing. */
const SHARED_STATES = [
  ...['suspend', 'clock step', 'clock step, then a crash', 'slow link'].map((kind) => `fault: ${kind}`),
  'calls that used their slack',
  'leases cut short by a clock',
  'leases drawn out by a clock',
  'messages that arrived in pieces',
  'views of one partition',
  'views of several partitions',
];

const FIXED_STATES = [
  ...SHARED_STATES,
  ...['local', 'distributed', 'transfer', 'by hand', 'atomic', 'chosen id', 'exported', 'with a participant']
    .concat('write', 'take', 'job', 'worker')
    .map((kind) => `commits: ${kind}`),
  ...['kill', 'power loss', 'blackout', 'freeze', 'disk failure', 'cut', 'silence', 'delay'].map(
    (kind) => `fault: ${kind}`,
  ),
  'fault: failed sync, then a crash',
  'fault: missed decision',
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

const REPLICATED_STATES = [
  ...SHARED_STATES,
  'fault: suspend beyond the lease',
  ...['kill', 'kill of a primary', 'power loss', 'blackout', 'loss of a machine', 'freeze beyond the lease']
    .concat('hand-over', 'disk failure', 'cut between copies', 'cut between any two', 'cut from etcd')
    .concat('split around a primary', 'loss of quorum', 'leases ended early', 'faltering etcd')
    .map((kind) => `fault: ${kind}`),
  ...['in memory', 'with sync always', 'with sync interval', 'with min-copies 1', 'with min-copies 2'].map(
    (kind) => `replicated runs ${kind}`,
  ),
  'changes refused for too few copies',
  'commits through a manager',
  'commits: distributed',
  'commits: worker',
  'copies caught up from the tail',
  'copies disowned after a loss of power',
  'copies dropped from the set',
  'copies of an older epoch replaced',
  'deaths during a full copy',
  'elections',
  'leases extended by a loss of quorum',
  'losses accepted',
  'new copies admitted',
  'nodes stopped by their disks',
  'nodes that outlived their leases',
  'partitions stranded',
  'primaries that handed over',
  'promotions with a prepared transaction',
  'promotions with an unconfirmed decision',
  'swaps refused',
  'swaps that took effect after they had failed',
  'unknown outcomes found aborted',
  'unknown outcomes found committed',
];

const LARGE_COMMIT_STATES = [
  ...['change of all', 'long change', 'refill', 'local', 'distributed'].map((kind) => `commits: ${kind}`),
  ...['crashes', 'restarts', 'promotions'].flatMap((what) =>
    LARGE_COMMIT_STEPS.map((stage) => `${what} with a commit ${stage}`),
  ),
  'crashes during a copy beside a large commit',
  'crashes during a log snapshot beside a large commit',
  'long transactions given up',
  'reads that added or used an index',
  'views of several partitions',
  'views that expired',
];

const BACKLOG_STATES = [
  ...STYLES.map((style) => `tasks handled: ${style}`),
  ...MISHAPS.map((kind) => `mishap: ${kind}`),
  'backlogs on a fixed cluster',
  'backlogs on a replicated cluster',
  'backoffs measured',
  'failed attempts reported: commit',
  'failed attempts reported: handler',
  'rounds of a backlog',
  'rounds of a backlog with a partition down',
];

const MUST_HAPPEN = {
  'fixed-cluster': FIXED_STATES,
  'replicated-cluster': REPLICATED_STATES,
  'large-commits': LARGE_COMMIT_STATES,
  backlog: BACKLOG_STATES,
  contention: ['transfers that were run again'],
  'slow-backup': ['slow backups that were away', 'slow backups that were following'],
};

const LOSS = [
  'acknowledged commits survive',
  'a transaction is all or nothing',
  'money is conserved',
  'a snapshot adds up',
  'nothing that was read is lost',
  'no entry is taken twice',
  'no entry expires early',
  'no expired entry comes back',
];

const TORN_VIEW = ['a snapshot adds up', 'a transaction is all or nothing', 'no read is stale'];

/**
 * For each planted fault: where it shows, a seed that catches it, and the checks that may. A change to the
 * product can move the seed, and the search then goes on from it.
 */
const CATCHES = {
  'ack-before-sync': ['fixed-cluster', 3, LOSS],
  'forget-prepared': ['fixed-cluster', 10, LOSS],
  'forget-decided': ['large-commits', 1, [...LOSS, 'all copies are equal']],
  'apply-undecided': ['large-commits', 1, [...LOSS, 'an abort leaves nothing']],
  'copy-without-staged': ['large-commits', 14, [...LOSS, 'all copies are equal']],
  'no-hold': ['fixed-cluster', 9, TORN_VIEW],
  'view-without-decided': ['fixed-cluster', 9, TORN_VIEW],
  'drop-decision-early': ['fixed-cluster', 70, LOSS],
  'answer-without-lease': [
    'replicated-cluster',
    11,
    ['no read is stale', 'a deposed primary answers nothing'],
  ],
  'promote-out-of-sync': [
    'replicated-cluster',
    3,
    [...LOSS, 'no read is stale', 'a partition that has lost its data serves nothing'],
  ],
  'wall-clock-read-once': ['fixed-cluster', 2, ['no entry expires early', 'no entry outlives its lease']],
  'expiry-not-stored': ['fixed-cluster', 7, ['no expired entry comes back']],
  'never-overdue': ['backlog', 1, ['no call outlives its timeout']],
  'slow-is-silent': ['slow-backup', 1, ['a slow backup gets in sync']],
  'same-partition-first': ['backlog', 2, ['every task has its turn']],
  'report-only-own-errors': ['backlog', 1, ['every failed attempt is reported']],
  'no-backoff': ['backlog', 1, ['failed attempts back off']],
  'no-search-for-deadlocks': ['contention', 1, ['contended transfers finish']],
};
const MAX_SEARCH = 1000;

describe('the simulator', function () {
  this.timeout(300_000);

  for (const [scenario, seeds] of Object.entries(SEEDS)) {
    it(`finds nothing wrong in ${seeds} seeds of ${scenario}, which reach every state that matters`, async () => {
      const missing = (counts) => MUST_HAPPEN[scenario].filter((what) => !counts[what]);
      const { failures, counts } = await summarise(outcomes({ scenario, from: FROM, seeds: MAX_SEARCH }), {
        enough: ({ runs, counts }) => runs >= seeds && missing(counts).length === 0,
      });
      for (const failure of failures)
        expect.fail(`${failure.violation.message}\nTo replay: ${replayCommand(failure)}`);
      expect(missing(counts)).to.deep.equal([]);
    });

    it(`replays a seed of ${scenario} exactly, whatever ran before`, async () => {
      const traceOf = async (seed) => {
        const lines = [];
        const { counts } = await simulate(seed, { scenario, trace: (line) => lines.push(line) });
        return { text: lines.join('\n'), counts };
      };
      const [first, second] = [await traceOf(FROM), await traceOf(FROM + 1)];
      expect(first.text === second.text, 'two seeds give the same trace').to.equal(false);
      expect((await traceOf(FROM)).text === first.text, `seed ${FROM} gives the same trace`).to.equal(true);
      expect((await simulate(FROM + 1, { scenario })).counts, 'without a trace').to.deep.equal(second.counts);
    });
  }

  it("gives back the stores' memory, also that of killed processes", async () => {
    const buffers = [];
    const { allocate } = Memory.prototype;
    Memory.prototype.allocate = function (bytes) {
      return buffers[buffers.push(allocate.call(this, bytes)) - 1];
    };
    try {
      await summarise(outcomes({ scenario: 'large-commits', from: FROM, seeds: 3 }));
    } finally {
      Memory.prototype.allocate = allocate;
    }
    expect(buffers.length).to.be.above(0);
    expect(buffers.filter(({ byteLength }) => byteLength > 0).length, 'buffers still held').to.equal(0);
  });

  it(`sees the transfers of ${CROWD} callers finish`, async () => {
    const world = new World(FROM);
    expect((await world.run(() => contention(world, CROWD)))?.message, `seed ${FROM}`).to.equal(undefined);
  });

  for (const fault of Object.keys(PLANTED_FAULTS)) {
    it(`catches the planted fault ${fault}`, async () => {
      const [scenario, from, checks] = CATCHES[fault];
      const { failures } = await summarise(outcomes({ scenario, fault, from, seeds: MAX_SEARCH }));
      expect(failures, `failures from seed ${from} on`).to.have.length(1);
      const [{ seed, violation }] = failures;
      expect(violation.check, `seed ${seed}`).to.be.oneOf(checks);
      expect((await simulate(seed, { scenario })).violation, `seed ${seed} without the fault`).to.equal(
        undefined,
      );
    });
  }
});
