import { expect } from 'chai';
import { connect, defineType, openSpace, serve } from 'tuplegrid';
import { clientOf } from '../http/support.js';
import { newDirectory } from '../storage/support/directories.js';
import { Faults, collectWarnings } from '../storage/support/faults.js';
import { beginTransfer, expectSettled, openAccounts } from '../support/commit-steps.js';
import { concurrently } from '../support/concurrently.js';
import { rejection, until } from '../support/waiting.js';

const Thing = defineType('Thing', { id: 'id' });
const SOON = { timeout: 500 };
const CAUSE = 'its disk has yet to sync';

async function expectCause(call, code) {
  expect((await rejection(call, code)).message).to.include(CAUSE);
}

async function expectHonestEnds(own, space, faults) {
  await space.write(Thing, { id: 'before' });
  const open = await space.begin();
  const sync = own(faults.hold('sync', /log$/));
  const unhurried = space.write(Thing, { id: 'unhurried' }, { timeout: Infinity });
  await Promise.all([
    expectCause(space.write(Thing, { id: 'unknown' }, SOON), 'OUTCOME_UNKNOWN'),
    expectCause(space.count(Thing, {}, SOON), 'UNAVAILABLE'),
    expectCause(open.write(Thing, { id: 'aborted' }, SOON), 'TRANSACTION_ABORTED'),
  ]);
  sync.release();
  await unhurried;
  await rejection(open.commit(), 'TRANSACTION_ENDED');
  const ids = (await space.readMultiple(Thing, {})).map(({ id }) => id);
  expect(ids).to.have.members(['before', 'unhurried', 'unknown']);
}

describe('when a sync hangs on a partition without backups', () => {
  const warnings = collectWarnings();
  concurrently({
    async "a client's calls end after their timeouts, and say why"(own) {
      const data = newDirectory();
      const faults = new Faults(data);
      const { url } = own(await serve({ data, port: 0 }));
      await expectHonestEnds(own, own(await connect(url)), faults);
    },

    async 'so do those of an embedded space, which warns'(own) {
      const data = newDirectory();
      const faults = new Faults(data);
      await expectHonestEnds(own, own(await openSpace({ data })), faults);
      expect(warnings.join()).to.include('answers are stalled');
    },

    async 'so does a call over HTTP'(own) {
      const data = newDirectory();
      const faults = new Faults(data);
      const { url } = own(await serve({ data, port: 0 }));
      await own(await connect(url)).write(Thing, { id: 'before' });
      own(faults.hold('sync', /log$/));
      const call = ['POST /v1/types/Thing/write', { entry: { id: 'unknown' }, ...SOON }];
      expect((await clientOf(url).refused(504, 'OUTCOME_UNKNOWN', ...call)).message).to.include(CAUSE);
    },

    async 'a commit on several partitions that outlasts its timeout is still whole'(own) {
      const data = newDirectory();
      const faults = new Faults(data);
      const space = own(await openSpace({ data, partitions: 3 }));
      const accounts = await openAccounts(space);
      const tx = await beginTransfer(space, accounts);
      const sync = own(faults.hold('sync', /^p0-.*log$/));
      await rejection(tx.commit({ timeout: 6000 }), 'OUTCOME_UNKNOWN');
      sync.release();
      await until(() => tx.status === 'committed', 'the handle to learn of the commit');
      await expectSettled(space, accounts, 'committed');
    },
  });
});
