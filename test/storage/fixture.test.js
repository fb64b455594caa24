// test/fixtures/format-1 was written by the first release, and format-2 by programs/write-fixture.js. Every later
// release must open them.
import { fileURLToPath } from 'node:url';
import { expect } from 'chai';
import { defineType, openSpace } from 'tuplegrid';
import { RecordKind } from '../../dist/space/engine/records/log-records.js';
import { idsOn } from '../support/backends.js';
import { expectSettled } from '../support/commit-steps.js';
import { concurrently } from '../support/concurrently.js';
import { withSpace } from './support/damage.js';
import { copyOf, filesOf, framesOf } from './support/directories.js';
import { expectSample } from './support/sample.js';
import { kindsIn } from './support/slices.js';

const Wallet = defineType('Wallet', { id: 'id' });
const Part = defineType('Part', { id: 'id' });
const fixture = (format, name) =>
  fileURLToPath(new URL(`../fixtures/format-${format}/${name}`, import.meta.url));

/** The frames after the header, in the files that a fixture is named for. */
const framesIn = (format, kind, partitions = [0, 1, 2]) =>
  partitions
    .flatMap((partition) => filesOf(fixture(format, kind), kind, partition))
    .flatMap((path) => framesOf(path, format).slice(1));

function expectKinds(format, absent) {
  const kindsBut = (...names) =>
    Object.keys(RecordKind).filter((name) => ![...absent, ...names].includes(name));
  expect([...new Set(kindsIn(framesIn(format, 'log')))]).to.have.members(kindsBut('entries'));
  expect([...new Set(kindsIn(framesIn(format, 'snapshot')))]).to.have.members(
    kindsBut('gone', 'finished', 'forgotten'),
  );
  expect([...new Set(framesIn(format, 'log').map(({ kind }) => kind))]).to.have.members(['F', 'S']);
}

describe('the stored fixture of format 1', () => {
  const opens = (name, outcome) => async (own) => {
    const space = own(await openSpace({ data: copyOf(fixture(1, name)), partitions: 3 }));
    await expectSample(space);
    expect(await space.readById(Wallet, 'expired')).to.equal(null);
    const ids = [0, 1, 2].map((partition) => idsOn(space, partition)[0]);
    await expectSettled(space, { Account: Wallet, ids }, outcome);
  };

  concurrently({
    'opens from its logs, and aborts the transfer that was not decided': opens('log', 'aborted'),
    'opens from its snapshots, and finishes the transfer that was decided': opens('snapshot', 'committed'),
    'has every kind of record and of frame': () => expectKinds(1, ['staged', 'decided']),
  });
});

describe('the stored fixture of format 2', () => {
  async function expectParts(space) {
    const options = { modifiers: 'EXCLUSIVE_READ_LOCK', timeout: 5000 };
    const statesOn = async (partition) => {
      const read = (tx) => tx.readByIds(Part, idsOn(space, partition, 8), options);
      return (await space.transaction(read, { retries: 0 })).map((part) => part?.state ?? '-').join(' ');
    };
    expect(await statesOn(0), 'only staged').to.equal('old old old old old old - home');
    expect(await statesOn(1), 'half applied').to.equal('- new new new new new new -');
    expect(await statesOn(2), 'staged and prepared').to.equal('- new new new new new new -');
  }

  const opens = (name) => async () => {
    const options = { data: copyOf(fixture(2, name)), partitions: 3 };
    await withSpace(options, (space) => expectSample(space).then(() => expectParts(space)));
    await withSpace(options, expectParts);
  };

  concurrently({
    'opens from its logs, and ends each large transaction as it was decided': opens('log'),
    'opens from its snapshots, and does the same': opens('snapshot'),
    'has every kind of record and of frame': () => expectKinds(2, []),

    'ends in a transaction that is staged, one that is half applied and one that is prepared'() {
      const [staged, applying, prepared] = [0, 1, 2].map((at) => kindsIn(framesIn(2, 'log', [at])).join(' '));
      expect(staged).to.match(/finished( staged)+( outcome)?$/);
      expect(applying).to.match(/staged decided( outcome| forgotten| gone)*( entry| forgotten){1,5}$/);
      expect(prepared).to.match(/staged prepared$/);
    },
  });
});
