import { expect } from 'chai';
import { defineType } from 'tuplegrid';
import { movesOf } from './allowances.js';
import { compare, runsOf, smallest } from './compare.js';
import { METHODS } from './generate.js';
import { Grid } from './grid.js';
import { explain } from './oracle.js';
import { report } from './report.js';

const FIRST_SEED = Number(process.env.TUPLEGRID_SEED ?? 1);
const SEEDS = Math.ceil(800 * Number(process.env.TUPLEGRID_RUNS ?? 1));
const RARE_SEEDS = [1430, 3161, 9308, 9856, 12233, 15911, 16911, 17082, 17395];
const SCHEDULES = 40;

const call = (method, type, first, options = {}) => ({ method, type, args: [first], options });
const item = (id, tag) => ({ id, n: 0, tag });

async function expectNoFailure(run) {
  if (run.failed) expect.fail(`\n${report(await smallest(run))}`);
}

describe('several partitions, compared with one', function () {
  this.timeout(Math.max(120_000, 100 * SEEDS));

  it(`give only outcomes that one could give (seeds ${FIRST_SEED} to ${FIRST_SEED + SEEDS - 1})`, async () => {
    const seen = new Set();
    for (let seed = FIRST_SEED; seed < FIRST_SEED + SEEDS; seed++) {
      for await (const run of runsOf(seed)) {
        await expectNoFailure(run);
        for (const { call, tx, result } of run.history)
          seen.add(result.error ?? call.method).add(tx?.isolation);
      }
    }
    if (SEEDS < 800) return;
    expect([...seen], 'what the programs got as far as').to.include.members([
      ...METHODS,
      ...['commit', 'abort', 'pause', 'READ_COMMITTED', 'REPEATABLE_READ', 'SERIALIZABLE'],
      ...['PRECONDITION_FAILED', 'VERSION_CONFLICT', 'ENTRY_EXISTS', 'ENTRY_NOT_FOUND', 'DEADLOCK'],
    ]);
  });

  it('do so for the rare programs that need a slow link or a particular race', async () => {
    for (const seed of RARE_SEEDS) for await (const run of runsOf(seed)) await expectNoFailure(run);
  });

  it('sell a seat once, when two atomics each expect it to be free', async () => {
    const book = (tag) => ({
      method: 'atomic',
      steps: [
        call('readById', 'Item', 'a', { expect: 0 }),
        call('write', 'Item', item('a', tag)),
        call('write', 'Item', item('b', tag)),
      ],
    });
    const program = {
      types: ['Item'],
      entries: [],
      callers: [[{ calls: [book(1)] }], [{ calls: [book(2)] }]],
    };
    for (let seed = 0; seed < SCHEDULES; seed++)
      await expectNoFailure(await compare(program, { partitions: 2 + (seed % 2), delayed: seed > 3, seed }));
  });
});

describe('a clear that spans partitions', () => {
  it('ends while others keep writing matches across partitions', async () => {
    const Item = defineType('Item', { id: 'id' });
    const MAX_IDS = 2000;
    const grid = new Grid({ partitions: 3, delayed: true, seed: 1 });
    let [id, cleared] = [0, undefined];
    const writers = Array.from({ length: 10 }, async () => {
      const space = grid.connect();
      while (cleared === undefined && id < MAX_IDS)
        await space.writeMultiple(
          Item,
          Array.from({ length: 4 }, () => ({ id: id++ })),
        );
    });
    const clearing = grid.sleep(50).then(async () => (cleared = await grid.connect().clear(Item, {})));
    await Promise.all([grid.advance(30_000), clearing, ...writers]);
    expect(id).to.be.below(MAX_IDS);
    expect(cleared % 4, 'the entries of a write that was cleared in part').to.equal(0);
  });
});

describe('the search for an order on one partition', () => {
  /** Each row is `[caller, start, end, call, value]`. A caller's calls that overlap weren't awaited. */
  async function accepts(...rows) {
    const history = rows.map(([caller, start, end, call, value]) => {
      const [, batch] = rows.find((row) => row[0] === caller && row[2] > start);
      return { caller, start, end, batch, call, result: { value } };
    });
    const { explained, exhaustive } = await explain(movesOf(history, 2), 2);
    expect(exhaustive).to.equal(true);
    return explained;
  }

  const [a, b, c] = [item('a', 1), item('b', 2), item('c', 3)];
  const write = (caller, start, end, type, entry) => [caller, start, end, call('write', type, entry), entry];

  it('lets a read miss a write that it overlaps, but not one that was answered before it', async () => {
    const read = call('readById', 'Item', 'a');
    expect(await accepts(write('A', 0, 2, 'Item', a), ['B', 1, 3, read, null])).to.equal(true);
    expect(await accepts(write('A', 0, 1, 'Item', a), ['B', 2, 3, read, null])).to.equal(false);
  });

  it('keeps unawaited calls on one entry in order, even if the first spans partitions', async () => {
    const writeBoth = ['A', 0, 3, call('writeMultiple', 'Item', [a, b]), [a, b]];
    expect(await accepts(writeBoth, ['A', 1, 2, call('take', 'Item', { id: 'a' }), a])).to.equal(true);
    expect(await accepts(writeBoth, ['A', 1, 2, call('take', 'Item', { id: 'a' }), null])).to.equal(false);
  });

  it('lets a count see half of a commit, but not a clear', async () => {
    const writeBoth = ['A', 0, 3, call('writeMultiple', 'Item', [a, b]), [a, b]];
    expect(await accepts(writeBoth, ['B', 1, 2, call('count', 'Item', {}), 1])).to.equal(true);
    expect(await accepts(writeBoth, ['B', 1, 2, call('clear', 'Item', {}), 1])).to.equal(false);
  });

  it('lets a take choose its partition, but only the oldest entry there', async () => {
    const writes = [a, b, c].map((entry, at) => write('A', 2 * at, 2 * at + 1, 'Task', entry));
    expect(await accepts(...writes, ['B', 6, 7, call('take', 'Task', {}), b])).to.equal(true);
    expect(await accepts(...writes, ['B', 6, 7, call('take', 'Task', {}), c])).to.equal(false);
  });

  it('lets an entry be taken once', async () => {
    const take = call('take', 'Item', {});
    const first = [write('A', 0, 1, 'Item', a), ['A', 2, 4, take, a]];
    expect(await accepts(...first, ['B', 3, 5, take, null])).to.equal(true);
    expect(await accepts(...first, ['B', 3, 5, take, a])).to.equal(false);
  });
});
