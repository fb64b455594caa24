// A local transaction may use the entries of any one partition, even if it had to choose a home before it used any.
import { expect } from 'chai';
import { freshType, onEveryBackend } from '../support/backends.js';
import { atRest, spread } from '../support/scenes.js';
import { rejection } from '../support/waiting.js';

const LOCAL = { local: true };

onEveryBackend('a local transaction', (context) => {
  let space, Item, ids;
  beforeEach(() => ([space, Item, ids] = [context.space, freshType(), spread(context.space)]));

  const FIRST_STEPS = {
    export: (tx) => tx.export(),
    recoveryKey: async (tx) => {
      const participant = { durable: true };
      await tx.join(participant);
      await tx.recoveryKey(participant);
    },
  };
  for (const [name, first] of Object.entries(FIRST_STEPS)) {
    it(`that begins with ${name} can write to any one partition`, async () => {
      for (const id of [...ids, ...ids, ...ids]) {
        await space.transaction(async (tx) => {
          await first(tx);
          await tx.write(Item, { id });
          const elsewhere = ids.find((other) => other !== id);
          if (space.partitions > 1) await rejection(tx.write(Item, { id: elsewhere }), 'CROSS_PARTITION');
        }, LOCAL);
        expect(await space.takeMultiple(Item, {})).to.deep.equal([{ id }]);
      }
    });
  }

  it('keeps all who resume it to the partition that the first of them chose', async () => {
    for (const id of [...ids, ...ids, ...ids]) {
      await space.transaction(async (tx) => {
        const token = await tx.export();
        await space.resume(token, (part) => part.write(Item, { id }));
        for (const other of space.partitions > 1 ? ids.filter((each) => each !== id) : []) {
          await space.resume(token, (part) => rejection(part.write(Item, { id: other }), 'CROSS_PARTITION'));
          await rejection(tx.write(Item, { id: other }), 'CROSS_PARTITION');
        }
        await tx.change(Item, { id }, { $set: { seen: true } }, { expect: 1 });
      }, LOCAL);
      expect(await space.takeMultiple(Item, {})).to.deep.equal([{ id, seen: true }]);
    }
    await atRest(space);
  });
});
