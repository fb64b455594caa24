// test/fixtures/format-1 was written by the first release. Every later one must open it.
import { fileURLToPath } from 'node:url';
import { expect } from 'chai';
import { Unpackr } from 'msgpackr';
import { defineType, openSpace } from 'tuplegrid';
import { RecordKind } from '../../dist/space/engine/records/log-records.js';
import { idsOn } from '../support/backends.js';
import { expectSettled } from '../support/commit-steps.js';
import { concurrently } from '../support/concurrently.js';
import { copyOf, filesOf, framesOf } from './support/directories.js';
import { expectSample } from './support/sample.js';

const Wallet = defineType('Wallet', { id: 'id' });
const fixture = (name) => fileURLToPath(new URL(`../fixtures/format-1/${name}`, import.meta.url));

const opens = (name, outcome) => async (own) => {
  const space = own(await openSpace({ data: copyOf(fixture(name)), partitions: 3 }));
  await expectSample(space);
  expect(await space.readById(Wallet, 'expired')).to.equal(null);
  const ids = [0, 1, 2].map((partition) => idsOn(space, partition)[0]);
  await expectSettled(space, { Account: Wallet, ids }, outcome);
};

/** The frames after the header, in the files that a fixture is named for. */
const framesIn = (kind) =>
  [0, 1, 2]
    .flatMap((partition) => filesOf(fixture(kind), kind, partition))
    .flatMap((path) => framesOf(path).slice(1));

function kindsIn(frames) {
  const decoded = frames.flatMap(({ payload }) =>
    payload.length > 0 ? [new Unpackr().unpack(payload)] : [],
  );
  const kinds = new Set(decoded.flatMap((records) => records.escaped ?? records).map(([kind]) => kind));
  return Object.keys(RecordKind).filter((name) => kinds.has(RecordKind[name]));
}

describe('the stored fixture of format 1', () =>
  concurrently({
    'opens from its logs, and aborts the transfer that was not decided': opens('log', 'aborted'),
    'opens from its snapshots, and finishes the transfer that was decided': opens('snapshot', 'committed'),

    'has every kind of record and of frame'() {
      expect(kindsIn(framesIn('log'))).to.deep.equal(
        Object.keys(RecordKind).filter((name) => name !== 'entries'),
      );
      expect(kindsIn(framesIn('snapshot'))).to.deep.equal([
        'type',
        'entry',
        'entries',
        'attempts',
        'prepared',
        'outcome',
      ]);
      expect([...new Set(framesIn('log').map(({ kind }) => kind))]).to.have.members(['F', 'S']);
    },
  }));
