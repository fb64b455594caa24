import { expect } from 'chai';
import { runChaos } from '../chaos/chaos.js';
import { check } from '../chaos/check.js';

const seed = Number(process.env.TUPLEGRID_SEED ?? 1);

describe(`a short run of chaos, with seed ${seed}`, () => {
  let run;
  before(async function () {
    this.timeout(300_000);
    run = await runChaos({ faults: 6, seed });
  });

  it('breaks no guarantee', () => {
    expect(run.violations, run.logs).to.deep.equal([]);
    for (const kind of ['transfers', 'jobs', 'writes', 'reads', 'audits'])
      expect(run.history[kind].filter(isOk), kind).not.to.have.lengthOf(0);
  });

  const isOk = ({ outcome }) => outcome === 'ok';
  const without = (list, unwanted) => list.splice(list.findIndex(unwanted), 1);
  for (const [verdict, tamper] of [
    [
      'lost commit: transfer',
      ({ transfers }, { receipts }) => without(receipts, ({ id }) => id === transfers.find(isOk).id),
    ],
    ['lost commit: counter', (_, { counters }) => (counters[0].value = 0)],
    ['half applied: account', (_, { accounts }) => accounts[0].balance++],
    ['half applied: an audit', ({ audits }) => audits.find(isOk).total--],
    ['false failure: transfer', ({ transfers }) => (transfers.find(isOk).outcome = 'failed')],
    ['stale read', ({ reads }) => (reads.findLast(isOk).value = 0)],
    ['applied twice', (_, { counters }) => (counters[0].value *= 2)],
    ['done twice', (_, { results }) => results.push({ ...results[0], id: -1 })],
    ['lost job', ({ jobs }, { results }) => without(results, ({ job }) => job === jobs.find(isOk).id)],
  ]) {
    it(`would report "${verdict}" if the record showed it`, () => {
      const { history, stored } = structuredClone(run);
      tamper(history, stored);
      expect(check(history, stored).join('\n')).to.include(verdict);
    });
  }
});
