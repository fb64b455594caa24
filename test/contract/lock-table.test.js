// What a caller gets while transaction X holds an entry: each cell of the table, by each form of call.
import { expect } from 'chai';
import { freshType, onEveryBackend } from '../support/backends.js';
import { expectWaiting } from '../support/scenes.js';
import { rejection } from '../support/waiting.js';

const OLD = { id: 1, k: 1, n: 'old' };
const NEW = { id: 1, k: 1, n: 'new' };
const WAITS = 'waits';
/** By id and IfExists wait for it; other calls don't see it. */
const UNSEEN = 'unseen';

const COLUMNS = ['change', 'REPEATABLE_READ', 'EXCLUSIVE_READ_LOCK', 'READ_COMMITTED', 'DIRTY_READ'];
const TABLE = [
  ['read it', (x, T) => x.readById(T, 1), [WAITS, OLD, WAITS, OLD, OLD], OLD],
  [
    'read it exclusively',
    (x, T) => x.read(T, {}, { modifiers: 'EXCLUSIVE_READ_LOCK' }),
    [WAITS, WAITS, WAITS, OLD, OLD],
    OLD,
  ],
  ['updated it', (x, T) => x.update(T, NEW), [WAITS, WAITS, WAITS, OLD, NEW], NEW],
  ['taken it', (x, T) => x.take(T, {}), [WAITS, WAITS, WAITS, OLD, null], null],
  ['written it new', (x, T) => x.write(T, NEW), [UNSEEN, UNSEEN, UNSEEN, null, NEW], NEW],
];

const NOW = { timeout: 0 };
const TEMPLATES = [{ id: 1 }, { k: 1 }];
const timesOut = (call) => rejection(call, 'LOCK_TIMEOUT');

async function checkRead(on, T, modifiers, cell) {
  const options = { modifiers, ...NOW };
  const gives = async (call, result) => expect(await call).to.deep.equal(result);
  const certain = cell === UNSEEN || cell === WAITS ? timesOut : gives;
  const other = cell === WAITS ? timesOut : gives;
  const value = cell === UNSEEN ? null : cell;
  await certain(on.readById(T, 1, options), value);
  await certain(on.readByIds(T, [1, 2], options), [value, null]);
  for (const template of TEMPLATES) {
    await certain(on.readIfExists(T, template, options), value);
    await other(on.read(T, template, options), value);
    await other(on.readMultiple(T, template, options), value ? [value] : []);
    await other(on.count(T, template, options), value ? 1 : 0);
  }
}

async function checkChange(on, T, cell) {
  const other = cell === WAITS ? timesOut : async (call) => expect(await call).to.equal(0);
  await timesOut(on.write(T, NEW, NOW));
  await timesOut(on.update(T, NEW, NOW));
  await timesOut(on.takeById(T, 1, NOW));
  for (const template of TEMPLATES) {
    await timesOut(on.takeIfExists(T, template, NOW));
    await other(on.change(T, template, { $set: { n: 0 } }, NOW));
    await other(on.clear(T, template, NOW));
    expect([await on.take(T, template), await on.takeMultiple(T, template)]).to.deep.equal([null, []]);
  }
}

onEveryBackend('the lock table', (context) => {
  for (const [deed, act, cells, committed] of TABLE) {
    describe(`when X has ${deed}`, () => {
      const before = cells[0] === UNSEEN ? null : OLD;
      let space, T, x;
      beforeEach(async () => {
        ({ space } = context);
        T = freshType();
        if (before) await space.write(T, OLD);
        x = await space.begin();
        await act(x, T);
      });

      it('gives each column its cell, inside a transaction and outside', async () => {
        for (const [at, column] of COLUMNS.entries()) {
          const tx = await space.begin();
          for (const on of column === 'EXCLUSIVE_READ_LOCK' ? [tx] : [space, tx])
            await (column === 'change' ? checkChange(on, T, cells[at]) : checkRead(on, T, column, cells[at]));
          await tx.commit();
        }
      });

      it('shows X its own work under every modifier', async () => {
        for (const modifiers of COLUMNS.slice(1)) await checkRead(x, T, modifiers, committed);
      });

      it('reads by the isolation, and outside a transaction by the kind of call', async () => {
        await checkRead(await space.begin({ isolation: 'READ_COMMITTED' }), T, undefined, cells[3]);
        await checkRead(await space.begin(), T, undefined, cells[1]);
        if (cells[1] !== OLD) await timesOut(space.readById(T, 1, NOW));
        expect(await space.readMultiple(T, {})).to.deep.equal(before ? [before] : []);
        expect(await space.count(T, {})).to.equal(before ? 1 : 0);
      });

      for (const [end, result] of [
        ['commit', committed],
        ['abort', before],
      ]) {
        it(`gives those who wait the result of its ${end}`, async () => {
          const calls = [];
          if (cells[1] !== OLD) calls.push(space.readById(T, 1), space.readIfExists(T, { k: 1 }));
          if (cells[1] === WAITS) calls.push(space.read(T, { id: 1 }), space.read(T, { k: 1 }));
          const tx = await space.begin();
          calls.push(
            tx.readIfExists(T, { k: 1 }, { modifiers: 'EXCLUSIVE_READ_LOCK' }).finally(() => tx.abort()),
          );
          await expectWaiting(space, Promise.race(calls));
          await x[end]();
          for (const call of calls) expect(await call).to.deep.equal(result);
        });
      }
    });
  }

  it('passes over a locked match for a free one, and keeps no lock for a read that takes none', async () => {
    const { space } = context;
    const T = freshType();
    await space.writeMultiple(T, [{ id: 1 }, { id: 2 }]);
    const x = await space.begin();
    await x.takeById(T, 1);
    for (const modifiers of ['READ_COMMITTED', 'DIRTY_READ']) await x.readById(T, 2, { modifiers });
    for (const call of ['read', 'readIfExists', 'takeIfExists'])
      expect(await space[call](T, {}, { timeout: Infinity })).to.deep.equal({ id: 2 });
  });
});
