// Many callers on few entries: who gets a freed lock, and that everybody gets through.
import { expect } from 'chai';
import { Random } from '../simulation/random.js';
import { freshType, onEveryBackend } from '../support/backends.js';
import { FOREVER, atRest, expectWaiting, spread } from '../support/scenes.js';

const range = (count) => Array.from({ length: count }, (_, at) => at);

onEveryBackend('under contention', (context) => {
  let space, Account;
  beforeEach(() => ([space, Account] = [context.space, freshType()]));
  const add = (on, id, amount) =>
    on.change(Account, { id }, { $inc: { balance: amount } }, { expect: 1, ...FOREVER });

  const TRANSFERS = {
    'one change after the other': async (tx, from, to) => {
      await add(tx, from, -1);
      await add(tx, to, 1);
    },
    'both changes at once': (tx, from, to) => Promise.all([add(tx, from, -1), add(tx, to, 1)]),
  };
  for (const [manner, transfer] of Object.entries(TRANSFERS)) {
    it(`transfers in no agreed order all commit, with ${manner}`, async () => {
      const random = new Random(1);
      const balances = range(6).map(() => 0);
      await space.writeMultiple(
        Account,
        balances.map((balance, id) => ({ id, balance })),
      );
      let attempts = 0;
      const caller = async () => {
        for (let made = 0; made < 5; made++) {
          const from = random.between(0, 5);
          const to = (from + random.between(1, 5)) % 6;
          await space.transaction((tx) => (attempts++, transfer(tx, from, to)));
          balances[from]--;
          balances[to]++;
        }
      };
      await Promise.all(range(40).map(caller));
      expect((await space.readByIds(Account, range(6))).map(({ balance }) => balance)).to.deep.equal(
        balances,
      );
      expect(attempts, 'attempts at 200 transfers').to.be.below(1000);
      await atRest(space);
    });
  }

  /** Queues one call that holds nothing, and then `count` whose transactions hold a lock. Gives the order in which they got through. */
  async function served(count, call) {
    const [wanted, , elsewhere] = spread(space);
    const Other = freshType({ id: 'id', routing: 'at' });
    await space.write(Account, { id: wanted, balance: 0 });
    const holder = await space.begin();
    await add(holder, wanted, 1);
    const [order, calls] = [[], []];
    for (const number of range(count + 1)) {
      const tx = await space.begin();
      if (number > 0) await tx.write(Other, { id: number, at: elsewhere });
      calls.push(call(tx, wanted).then(() => (order.push(number), tx.abort())));
      await expectWaiting(space, calls.at(-1));
    }
    await holder.commit();
    await Promise.all(calls);
    return order;
  }

  it('a freed lock goes first to waiters that hold others, but only eight times in a row', async () => {
    expect(await served(10, (tx, id) => add(tx, id, 1))).to.deep.equal([1, 2, 3, 4, 5, 6, 7, 8, 0, 9, 10]);
  });

  it('transactions that ask for their locks all at once are served in order, since they hold none yet', async () => {
    const [first, second] = spread(space);
    await space.writeMultiple(
      Account,
      [first, second].map((id) => ({ id, balance: 0 })),
    );
    const holder = await space.begin();
    await Promise.all([add(holder, first, 1), add(holder, second, 1)]);
    const order = [];
    const calls = [
      [first, second],
      [second, first],
      [first, second],
      [second, first],
    ].map((ids, number) =>
      space.transaction((tx) => Promise.all(ids.map((id) => add(tx, id, 1))).then(() => order.push(number)), {
        retries: 0,
      }),
    );
    await expectWaiting(space, Promise.race(calls));
    await holder.commit();
    await Promise.all(calls);
    expect(order).to.deep.equal([0, 1, 2, 3]);
  });

  it('takers stay first come, first served', async () => {
    expect(await served(2, (tx, id) => tx.takeById(Account, id, FOREVER))).to.deep.equal([0, 1, 2]);
  });

  it('a consumer with a standing backlog gets to every partition', async () => {
    const [Job, Rule] = [freshType({ id: 'id', routing: 'at', fifo: true }), freshType()];
    await space.write(Rule, { id: 1 });
    await space.writeMultiple(
      Job,
      spread(space).map((at) => ({ id: 0, at })),
    );
    // Any fixed number of other calls between two takes could fall into step with the number of partitions.
    for (const reads of [0, 1, 2]) {
      const waiting = new Set(spread(space));
      for (let id = 1; id <= 150 && waiting.size > 0; id++) {
        const [{ at }] = await space.takeMultiple(Job, {}, { limit: 1 });
        waiting.delete(at);
        for (let read = 0; read < reads; read++) await space.read(Rule, {});
        await space.write(Job, { id, at });
      }
      expect([...waiting], `passed over, with ${reads} reads between takes`).to.deep.equal([]);
    }
  });
});
