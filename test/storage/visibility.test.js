import { setImmediate as turn } from 'node:timers/promises';
import { expect } from 'chai';
import { ReadModifiers, WriteModifiers, connect, defineType, openSpace, serve } from 'tuplegrid';
import { beginTransfer, expectSettled, openAccounts } from '../support/commit-steps.js';
import { concurrently } from '../support/concurrently.js';
import { until } from '../support/waiting.js';
import { atRest, filesOf, framesOf, newDirectory } from './support/directories.js';
import { Faults } from './support/faults.js';

const Thing = defineType('Thing', { id: 'id' });

/** The names of the calls that have been answered, once any answer that isn't held back has had ample turns to arrive. */
async function answered(calls) {
  const names = [];
  for (const [name, call] of Object.entries(calls)) call.finally(() => names.push(name)).catch(() => {});
  for (let turns = 0; turns < 100; turns++) await turn();
  return [...names];
}

const revealsNothing = (open) => async (own) => {
  const data = newDirectory();
  const faults = new Faults(data);
  const [writer, reader] = await open(own, data);
  await writer.write(Thing, { id: 'old' });
  const events = [];
  await reader.notify(Thing, {}, (event) => events.push(event));
  const calls = { blockedRead: reader.read(Thing, { id: 'new' }, { timeout: 30_000 }) };
  const tx = await writer.begin({ id: 'swap' });
  await tx.takeById(Thing, 'old');
  await tx.write(Thing, { id: 'new' });
  await atRest(data);

  const sync = own(faults.hold('sync', /log$/));
  calls.commit = tx.commit();
  await sync.reached;
  Object.assign(calls, {
    present: reader.readById(Thing, 'new'),
    absent: reader.readById(Thing, 'old', { modifiers: ReadModifiers.READ_COMMITTED }),
    count: reader.count(Thing, { id: 'new' }),
    outcome: reader.outcome('swap'),
    claim: reader.begin({ id: 'swap' }).catch(({ code }) => code),
    conflict: reader
      .write(Thing, { id: 'new' }, { modifiers: WriteModifiers.WRITE_ONLY })
      .catch(({ code }) => code),
  });
  expect(await answered(calls)).to.deep.equal([]);
  expect(events).to.deep.equal([]);

  sync.release();
  expect(await Promise.all(Object.values(calls))).to.deep.equal([
    { id: 'new' },
    undefined,
    { id: 'new' },
    null,
    1,
    'committed',
    'TRANSACTION_EXISTS',
    'ENTRY_EXISTS',
  ]);
  await until(() => events.length === 2);
};

const commitWaitsFor = (partition) => async (own) => {
  const data = newDirectory();
  const faults = new Faults(data);
  const space = own(await openSpace({ data, partitions: 3, sync: 'interval' }));
  const accounts = await openAccounts(space);
  await atRest(data, 3);
  const tx = await beginTransfer(space, accounts);
  const sync = own(faults.hold('sync', new RegExp(`^p${partition}-`)));
  const commit = tx.commit();
  await sync.reached;
  // Partition 2 has synced its vote and gone idle, so a commit that didn't wait would be over.
  await until(
    () =>
      framesOf(filesOf(data, 'log', 2)[0])
        .at(-2)
        .payload.includes(tx.id),
    'a vote and its mark',
  );
  expect(await answered({ commit })).to.deep.equal([]);
  const other = await space
    .readById(accounts.Account, accounts.ids[2], { timeout: 0 })
    .catch(({ code }) => code);
  expect(other).to.equal('LOCK_TIMEOUT');
  sync.release();
  await commit;
  await expectSettled(space, accounts, 'committed');
};

describe('before a change is synced', () =>
  concurrently({
    'no reply, read or event of an embedded space reveals it': revealsNothing(async (own, data) =>
      Array(2).fill(own(await openSpace({ data }))),
    ),
    'no reply, read or event of a server reveals it': revealsNothing(async (own, data) => {
      const { url } = own(await serve({ data, port: 0 }));
      return [own(await connect(url)), own(await connect(url))];
    }),
    'two-phase commit waits for the decision, in interval mode too': commitWaitsFor(0),
    'two-phase commit waits for each vote, in interval mode too': commitWaitsFor(1),

    async 'interval mode acknowledges a write that the system has, and syncs it unasked'(own) {
      const data = newDirectory();
      const faults = new Faults(data);
      const space = own(await openSpace({ data, sync: 'interval' }));
      const sync = own(faults.hold('sync', /log$/));
      await space.write(Thing, { id: 'early' });
      expect(framesOf(filesOf(data, 'log')[0]).at(-1).payload.includes('early')).to.equal(true);
      await sync.reached;
      await space.write(Thing, { id: 'during the sync' });
    },

    async 'writes that arrive share the next sync'(own) {
      const data = newDirectory();
      const faults = new Faults(data);
      const space = own(await openSpace({ data }));
      const sync = own(faults.hold('sync', /log$/));
      const writes = [space.write(Thing, { id: 0 })];
      await sync.reached;
      for (let id = 1; id <= 20; id++, await turn()) writes.push(space.write(Thing, { id }));
      let syncs = 0;
      faults.before = (operation) => void (syncs += operation === 'sync' ? 1 : 0);
      sync.release();
      await Promise.all(writes);
      expect(syncs).to.equal(2);
    },
  }));
