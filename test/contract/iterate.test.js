import { expect } from 'chai';
import { gte } from 'tuplegrid';
import { freshType, onEveryBackend } from '../support/backends.js';

const range = (count) => Array.from({ length: count }, (_, at) => at);

onEveryBackend('iterate, while transactions take entries and write them again', (context) => {
  const replace = (type, ids) =>
    context.space.transaction(async (tx) =>
      tx.writeMultiple(type, await Promise.all(ids.map((id) => tx.takeById(type, id)))),
    );

  for (const [path, indexes] of Object.entries({ 'a scan': [], 'an index': [{ on: 'n', ordered: true }] })) {
    it(`gives each once, by ${path}`, async () => {
      const { space } = context;
      const Account = freshType({ id: 'id', indexes });
      await space.writeMultiple(
        Account,
        range(20).map((id) => ({ id, n: id % 7 })),
      );
      const seen = [];
      for await (const { id } of space.iterate(Account, { n: gte(0) }, { batch: 2 })) {
        // Some of these have been passed and some haven't, and each moves more than once.
        if (seen.push(id) % 3 === 1)
          await replace(
            Account,
            range(20).filter((each) => each % 3 !== 0),
          );
      }
      expect(seen).to.have.members(range(20));
    });
  }

  it('gives each once when thousands move, to two iterations that overlap', async () => {
    const { space } = context;
    const Account = freshType({ id: 'id' });
    await space.writeMultiple(
      Account,
      range(3500).map((id) => ({ id })),
    );
    const first = space.iterate(Account, {}, { batch: 300 });
    const seen = [[(await first.next()).value.id], []];
    await replace(Account, range(3400));
    for await (const { id } of space.iterate(Account, {}, { batch: 300 })) seen[1].push(id);
    for await (const { id } of first) seen[0].push(id);
    for (const ids of seen) expect(ids.toSorted((a, b) => a - b)).to.deep.equal(range(3500));
  });

  it('still sends them to the back of a queue', async () => {
    const { space } = context;
    const Job = freshType({ id: 'id', routing: 'at', fifo: true });
    await space.writeMultiple(
      Job,
      range(4).map((id) => ({ id, at: 0 })),
    );
    for await (const { id } of space.iterate(Job, {}, { batch: 1 }))
      if (id === 0)
        await space.transaction(async (tx) => tx.write(Job, await tx.takeById(Job, 1, { routing: 0 })));
    const again = [];
    for await (const { id } of space.iterate(Job, {}, { batch: 1 })) again.push(id);
    expect(again).to.deep.equal([0, 2, 3, 1]);
    expect((await space.takeMultiple(Job, {})).map(({ id }) => id)).to.deep.equal([0, 2, 3, 1]);
  });
});
