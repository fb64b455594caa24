// Timers and partitions are shared, so what they call must not run in the context of whoever set them going.
import { AsyncLocalStorage } from 'node:async_hooks';
import { expect } from 'chai';
import { freshType, onEveryBackend } from '../support/backends.js';
import { FOREVER, expectWaiting } from '../support/scenes.js';
import { rejection } from '../support/waiting.js';

onEveryBackend("a participant's last hooks", (context) => {
  const request = new AsyncLocalStorage();
  let space, Item;
  beforeEach(() => ([space, Item] = [context.space, freshType()]));

  /** Gives what the hook saw, once it has written an entry through the space. */
  function compensate(tx) {
    return new Promise((resolve, reject) => {
      const abortTransaction = () => {
        const seen = [request.getStore(), space.currentTransaction()];
        return space.write(Item, { id: 'compensation' }).then(() => resolve(seen), reject);
      };
      void request.run('own', () => tx.join({ abortTransaction }));
    });
  }

  it("run in their own context when the lease's timer was set in another's scope", async () => {
    await request.run('other', () => space.transactional(() => space.transaction(() => {}, { lease: 20 })));
    const seen = compensate(await space.begin({ lease: 60 }));
    const running = setInterval(() => {}, 1000);
    expect(await seen.finally(() => clearInterval(running))).to.deep.equal(['own', undefined]);
  });

  it("run in their own context when another's call makes their transaction a deadlock's victim", async () => {
    await request.run('other', () =>
      space.transactional(async () => {
        await space.write(Item, { id: 1 });
        const victim = await space.begin();
        const seen = compensate(victim);
        await victim.write(Item, { id: 2 });
        const failure = rejection(victim.write(Item, { id: 1 }, FOREVER), 'DEADLOCK');
        await expectWaiting(space, failure);
        await space.write(Item, { id: 2 }, FOREVER);
        await failure;
        expect(await seen).to.deep.equal(['own', undefined]);
      }),
    );
  });
});
