// Calls that run in slices while a large commit is being applied.
import { expect } from 'chai';
import { defineType, openSpace } from 'tuplegrid';
import { useSmallestSlices } from '../support/smallest-slices.js';

const Cell = defineType('Cell', { id: 'id' });
const cells = (sheet, length) => Array.from({ length }, (_, at) => ({ id: `${sheet}${at}`, sheet }));

describe('a large commit that is still being applied', () => {
  let space;
  let restore;
  beforeEach(async () => {
    restore = useSmallestSlices();
    space = await openSpace();
  });
  afterEach(async () => {
    await space.close();
    restore();
  });

  const CALLS = {
    change: () => space.change(Cell, { sheet: 'b' }, { $set: { seen: true } }),
    clear: () => space.clear(Cell, { sheet: 'b' }),
    count: () => space.count(Cell, { sheet: 'b' }),
    takeMultiple: async () => (await space.takeMultiple(Cell, { sheet: 'b' })).length,
    'a locking read': async () =>
      (await space.transaction((tx) => tx.readMultiple(Cell, { sheet: 'b' }))).length,
  };
  for (const [name, call] of Object.entries(CALLS)) {
    it(`hides none of the entries that it has taken and written again from ${name}`, async () => {
      // The call is still passing over the first sheet when the commit moves the second to the back of the order.
      await space.writeMultiple(Cell, [...cells('a', 100), ...cells('b', 5)]);
      await space.transaction(async (tx) => {
        await tx.clear(Cell, { sheet: 'b' });
        await tx.writeMultiple(Cell, cells('b', 5));
      });
      expect(await call()).to.equal(5);
    });
  }
});
