import { defineType } from 'tuplegrid';
import { withGlassSpace } from '../support/engines.js';
import { rejection } from '../support/waiting.js';

const Item = defineType('Item', { id: 'id' });

describe("a table's capacity", () => {
  it('counts the rows that are not yet committed', () =>
    withGlassSpace(1, async ({ space, engines }) => {
      await space.write(Item, { id: 1 });
      const [{ tables }] = engines;
      tables.byName.get('Item').rows.capacity = 3;
      const tx = await space.begin();
      await tx.writeMultiple(Item, [{ id: 2 }, { id: 3 }]);
      await rejection(space.write(Item, { id: 4 }), 'LIMIT_EXCEEDED');
      await tx.abort();
      await space.write(Item, { id: 4 });
    }));
});
