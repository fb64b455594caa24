import { readdirSync } from 'node:fs';
import { expect } from 'chai';
import { connect, defineType, openSpace, serve } from 'tuplegrid';
import { beginTransfer, expectSettled, openAccounts } from '../support/commit-steps.js';
import { concurrently } from '../support/concurrently.js';
import { rejection, until } from '../support/waiting.js';
import { atRest, copyOf, newDirectory } from './support/directories.js';
import { Faults, collectWarnings, untilAccepted, whenLogged } from './support/faults.js';
import { outgrowLog, watchSnapshot } from './support/snapshots.js';

const Thing = defineType('Thing', { id: 'id', fifo: true });
const BEFORE = [{ id: 1, count: 0 }];
const allIn = (space) => space.readMultiple(Thing, {});

const CHANGES = {
  'a write': (space) => space.write(Thing, { id: 2 }),
  'a take': (space) => space.take(Thing, {}),
  'a change': (space) => space.change(Thing, {}, { $inc: { count: 1 } }),
  'an atomic call': (space) => space.atomic().take(Thing, { id: 1 }).write(Thing, { id: 2 }).commit(),
  'a one-phase commit': (space) => space.transaction((tx) => tx.clear(Thing, {})),
};

async function start(own, options = {}, { served = false } = {}) {
  const data = newDirectory();
  const faults = new Faults(data);
  const server = served ? own(await serve({ ...options, data, port: 0 })) : undefined;
  const space = own(await (server ? connect(server.url) : openSpace({ ...options, data })));
  await space.writeMultiple(Thing, BEFORE);
  /** What a restart after a kill -9 would find now. */
  const restarted = async () => own(await openSpace({ ...options, data: copyOf(data) }));
  return { data, faults, space, restarted };
}

/** Fails the next append or sync of a partition's log, and until `mend` its tests of the disk. */
function failOnce(faults, operation, partition = 0) {
  faults.fail(operation, new RegExp(`^p${partition}-.*log$`), 1);
  faults.fail(operation, /probe/);
}

const refusedChange = (operation, change, options, how) => async (own) => {
  const { data, faults, space, restarted } = await start(own, options, how);
  await atRest(data);
  failOnce(faults, operation);

  const error = await rejection(change(space), 'STORAGE_ERROR');

  expect(error.message)
    .to.include(data)
    .and.match(/ENOSPC|EIO/)
    .and.include('Nothing was changed');
  expect(error.status).to.equal(undefined);
  expect(await allIn(space)).to.deep.equal(BEFORE);
  for (const other of Object.values(CHANGES)) await rejection(other(space), 'STORAGE_ERROR');
  expect(await space.transaction(allIn)).to.deep.equal(BEFORE);
  expect(await allIn(await restarted())).to.deep.equal(BEFORE);

  const replaced = watchSnapshot(data);
  faults.mend();
  await untilAccepted(() => space.write(Thing, { id: 3 }));
  await until(replaced, 'a new snapshot');
  expect(await allIn(await restarted())).to.deep.equal([...BEFORE, { id: 3 }]);
};

const refusedTransfer = (operation, partition, options) => async (own) => {
  const { data, faults, space, restarted } = await start(own, { ...options, partitions: 3 });
  const accounts = await openAccounts(space);
  await atRest(data, 3);
  const tx = await beginTransfer(space, accounts);
  failOnce(faults, operation, partition);

  await rejection(tx.commit(), 'STORAGE_ERROR');

  expect(tx.status).to.equal('aborted');
  await expectSettled(space, accounts, 'aborted');
  await expectSettled(await restarted(), accounts, 'aborted');
  faults.mend();
  await untilAccepted(() => space.change(accounts.Account, {}, { $inc: { balance: 0 } }));
  await (await beginTransfer(space, accounts)).commit();
  await expectSettled(space, accounts, 'committed');
};

describe('when the disk fails', () => {
  const warnings = collectWarnings();
  const cases = {};
  for (const operation of ['append', 'sync']) {
    for (const [name, change] of Object.entries(CHANGES))
      cases[`a failed ${operation} refuses ${name}`] = refusedChange(operation, change);
    cases[`a failed ${operation} refuses a remote commit`] = refusedChange(
      operation,
      CHANGES['a one-phase commit'],
      {},
      { served: true },
    );
    for (const sync of ['always', 'interval']) {
      cases[`a failed ${operation} at home aborts a two-phase commit (${sync})`] = refusedTransfer(
        operation,
        0,
        { sync },
      );
      cases[`a failed ${operation} of a vote aborts a two-phase commit (${sync})`] = refusedTransfer(
        operation,
        2,
        { sync },
      );
    }
  }
  cases['a failed append refuses a write (interval)'] = refusedChange('append', CHANGES['a write'], {
    sync: 'interval',
  });

  concurrently(
    {
      ...cases,

      async 'a commit that is decided stands, although a partition fails to store its end'(own) {
        const { data, faults, space, restarted } = await start(own, { partitions: 3 });
        const accounts = await openAccounts(space);
        const tx = await beginTransfer(space, accounts);
        whenLogged(faults, data, 0, tx.id, () => failOnce(faults, 'append', 1));
        await tx.commit();
        await expectSettled(space, accounts, 'committed');
        await rejection(space.takeById(accounts.Account, accounts.ids[1]), 'STORAGE_ERROR');
        await expectSettled(await restarted(), accounts, 'committed');
      },

      async 'waiting takes and open transactions fail, and subscribers never hear of the change'(own) {
        const { data, faults, space } = await start(own);
        await atRest(data);
        const events = [];
        await space.notify(Thing, {}, ({ kind, entry }) => events.push(entry?.id ?? kind));
        const open = await space.begin();
        await open.takeById(Thing, 1);
        const takes = [2, 99].map((id) => space.take(Thing, { id }, { timeout: 30_000 }));
        failOnce(faults, 'append');
        await Promise.all(
          [...takes, space.write(Thing, { id: 2 })].map((call) => rejection(call, 'STORAGE_ERROR')),
        );
        await rejection(open.commit(), 'STORAGE_ERROR');
        await until(() => events.includes('gap'), 'a gap');
        faults.mend();
        await untilAccepted(() => space.write(Thing, { id: 3 }));
        await until(() => events.includes(3), 'the next event');
        expect(events.filter((event) => event !== 'gap')).to.deep.equal([3]);
        expect(await allIn(space)).to.deep.equal([...BEFORE, { id: 3 }]);
      },

      async "a log that can't be cut back leaves outcomes unknown, and nothing is answered until it can"(
        own,
      ) {
        const { data, faults, space, restarted } = await start(own);
        await atRest(data);
        const tx = await space.begin();
        await tx.write(Thing, { id: 2 });
        faults.fail('sync', /./);
        const [write, commit] = [space.write(Thing, { id: 3 }), tx.commit({ timeout: 300 })];
        const [error] = await Promise.all([
          rejection(write, 'STORAGE_ERROR'),
          rejection(commit, 'OUTCOME_UNKNOWN'),
        ]);
        expect(error.status).to.equal('unknown');
        await rejection(allIn(space), 'STORAGE_ERROR');
        faults.mend();
        await until(() => tx.status === 'aborted', 'the outcome');
        expect(await allIn(space)).to.deep.equal(BEFORE);
        expect(await allIn(await restarted())).to.deep.equal(BEFORE);
      },

      async 'closing cuts back a log that could not be cut back before'(own) {
        const { data, faults, space, restarted } = await start(own);
        await atRest(data);
        faults.fail('sync', /./);
        faults.fail('open', /./);
        await rejection(space.write(Thing, { id: 2 }), 'STORAGE_ERROR');
        faults.mend();
        await space.close();
        expect(await allIn(await restarted())).to.deep.equal(BEFORE);
      },

      async 'after a failed sync of acknowledged changes, no more are taken until a snapshot has them'(own) {
        const { data, faults, space, restarted } = await start(own, { sync: 'interval' });
        const [replaced, snapshot] = [watchSnapshot(data), own(faults.hold('sync', /snapshot/))];
        faults.fail('sync', /log$/, 1);
        await space.write(Thing, { id: 2 });
        await snapshot.reached;
        await rejection(space.write(Thing, { id: 3 }), 'STORAGE_ERROR');
        snapshot.release();
        await untilAccepted(() => space.write(Thing, { id: 4 }));
        expect(replaced()).to.equal(true);
        expect(await allIn(await restarted())).to.deep.equal([...BEFORE, { id: 2 }, { id: 4 }]);
      },

      async 'a failed snapshot is logged, leaves no file, and holds up no change'(own) {
        const { data, faults, space, restarted } = await start(own);
        faults.fail('append', /snapshot/);
        await outgrowLog(space);
        await until(() => warnings.some((text) => text.startsWith('could not write a snapshot')));
        await space.write(Thing, { id: 2 });
        expect(readdirSync(data).filter((name) => name.endsWith('.tmp'))).to.deep.equal([]);
        expect(await allIn(await restarted())).to.deep.equal([...BEFORE, { id: 2 }]);
      },

      async 'a full disk lets a space open, be read and close'(own) {
        const data = copyOf((await start(own)).data);
        new Faults(data).fail('append', /./);
        const space = own(await openSpace({ data }));
        expect(await allIn(space)).to.deep.equal(BEFORE);
        await rejection(CHANGES['a write'](space), 'STORAGE_ERROR');
        await space.close();
      },

      async 'close says so if acknowledged changes could not be synced'() {
        const data = newDirectory();
        const faults = new Faults(data);
        const space = await openSpace({ data, sync: 'interval' });
        await space.write(Thing, { id: 1 });
        faults.fail('sync', /./);
        await rejection(space.close(), 'STORAGE_ERROR');
      },
    },
    12,
  );
});
