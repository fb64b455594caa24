import { expect } from 'chai';
import { gte, lt } from 'tuplegrid';
import { freshType, idsOn, onEveryBackend } from '../support/backends.js';
import { rejection, until } from '../support/waiting.js';

const range = (count) => Array.from({ length: count }, (_, at) => at);
const byId = (entries) => entries.toSorted((a, b) => a.id - b.id);
/** An embedded space answers without a turn of the event loop, so a loop of calls has to give it one. */
const letTimersRun = () => new Promise(setImmediate);

async function collect(entries) {
  const all = [];
  for await (const entry of entries) all.push(entry);
  return all;
}

/** One of each reading call. */
const readsOf = (view, type) => [
  () => view.read(type, {}),
  () => view.readById(type, 1),
  () => view.readByIds(type, [1, 2]),
  () => view.readMultiple(type, {}),
  () => view.iterate(type, {}).next(),
  () => view.count(type, {}),
  () => view.aggregate(type, {}),
];

onEveryBackend('snapshot', (context) => {
  async function filled(count, options) {
    const type = freshType({ id: 'id', ...options });
    const entries = range(count).map((id) => ({ id, n: id, kind: id % 2 ? 'odd' : 'even' }));
    await context.space.writeMultiple(type, entries);
    return { type, entries };
  }

  it('gives what its function gives, and throws what that throws', async () => {
    const { space } = context;
    const { type } = await filled(6);
    expect(await space.snapshot((view) => view.count(type, {}))).to.equal(6);
    expect(await space.snapshot(() => 'plain')).to.equal('plain');
    const thrown = new Error('mine');
    expect(await space.snapshot(() => Promise.reject(thrown)).catch((error) => error)).to.equal(thrown);
  });

  const INDEXES = {
    'a scan': [],
    indexes: [{ on: 'kind' }, { on: 'n', ordered: true }],
  };
  for (const [path, indexes] of Object.entries(INDEXES)) {
    it(`keeps what has since been changed or removed, and hides what is new, by ${path}`, async () => {
      const { space } = context;
      const { type, entries } = await filled(30, { indexes });
      await space.snapshot(async (view) => {
        const iteration = view.iterate(type, { n: gte(0) }, { batch: 4 });
        const iterated = [(await iteration.next()).value];
        await space.clear(type, { n: lt(8) });
        await space.change(type, { kind: 'odd' }, { $set: { kind: 'even' }, $inc: { n: 100 } });
        await space.transaction(async (tx) => tx.write(type, { ...(await tx.takeById(type, 10)), n: -1 }));
        await space.writeMultiple(
          type,
          [0, 40, 41, 42].map((id) => ({ id, n: 500, kind: 'odd' })),
        );
        const odd = entries.filter(({ kind }) => kind === 'odd');
        const ordered = (n, limit) => view.readMultiple(type, {}, { orderBy: { n }, limit });

        expect(byId([...iterated, ...(await collect(iteration))])).to.deep.equal(entries);
        expect(byId(await collect(view.iterate(type, { kind: 'odd' }, { batch: 3 })))).to.deep.equal(odd);
        expect(await view.read(type, { n: 3 })).to.deep.equal(entries[3]);
        expect(await view.read(type, { id: 9 })).to.deep.equal(entries[9]);
        expect(await view.read(type, { n: gte(100) })).to.equal(null);
        expect(await view.readById(type, 0)).to.deep.equal(entries[0]);
        expect(await view.readById(type, 40)).to.equal(null);
        expect(await view.readByIds(type, [41, 1, 10, 12])).to.deep.equal(
          [41, 1, 10, 12].map((id) => entries[id] ?? null),
        );
        expect(byId(await view.readMultiple(type, { kind: 'odd' }))).to.deep.equal(odd);
        expect(await ordered('asc', 12)).to.deep.equal(entries.slice(0, 12));
        expect(await ordered('desc')).to.deep.equal(entries.toReversed());
        expect(await view.readMultiple(type, { n: 5 }, { select: ['id'] })).to.deep.equal([{ id: 5 }]);
        expect(await view.count(type, {})).to.equal(30);
        expect(await view.count(type, { kind: 'even' })).to.equal(15);
        expect(await view.aggregate(type, {}, { groupBy: 'kind', sum: 'n' })).to.deep.equal([
          { group: 'even', count: 15, sum: 210 },
          { group: 'odd', count: 15, sum: 225 },
        ]);
      });
      expect(await space.snapshot((view) => view.count(type, { kind: 'odd' }))).to.equal(4);
    });
  }

  it('keeps an entry whose lease has since run out', async () => {
    const { space } = context;
    const { type, entries } = await filled(3);
    await space.snapshot(async (view) => {
      await space.renew(type, 1, 1);
      await until(async () => (await space.count(type, {})) === 2);
      expect(await view.readById(type, 1)).to.deep.equal(entries[1]);
      expect(byId(await view.readMultiple(type, {}))).to.deep.equal(entries);
    });
  });

  it('shows a type that is first used inside it as empty', async () => {
    const { space } = context;
    const [Unused, Written] = [freshType(), freshType()];
    await space.snapshot(async (view) => {
      await space.write(Written, { id: 1 });
      expect([await view.count(Unused, {}), await view.read(Written, {})]).to.deep.equal([0, null]);
    });
  });

  it('neither sees nor waits for an open transaction, even once that commits', async () => {
    const { space } = context;
    const { type, entries } = await filled(6);
    const tx = await space.begin({ isolation: 'SERIALIZABLE' });
    await tx.change(type, {}, { $inc: { n: 1 } });
    await tx.takeById(type, 1);
    await tx.write(type, { id: 9 });
    await space.snapshot(async (view) => {
      const check = async () => {
        expect(await view.readById(type, 1, { timeout: 0 })).to.deep.equal(entries[1]);
        expect(await view.read(type, { n: 2 })).to.deep.equal(entries[2]);
        expect(byId(await view.readMultiple(type, {}))).to.deep.equal(entries);
      };
      await check();
      await tx.commit();
      await check();
    });
  });

  it('takes no locks', async () => {
    const { space } = context;
    const { type } = await filled(6);
    await space.snapshot(async (view) => {
      for (const read of readsOf(view, type)) await read();
      expect(await space.transactions()).to.deep.equal([]);
      expect(await space.clear(type, {}, { timeout: 0 })).to.equal(6);
    });
  });

  it('never waits for a match', async () => {
    const { type } = await filled(1);
    await context.space.snapshot(async (view) => {
      for (const template of [{ n: 7 }, { id: 7 }])
        expect(await view.read(type, template, { timeout: Infinity })).to.equal(null);
    });
  });

  it('ignores the ambient transaction', async () => {
    const { space } = context;
    const { type } = await filled(3);
    await space.transactional(async () => {
      await space.clear(type, {});
      const counts = await space.snapshot(async (view) => [
        await view.count(type, {}),
        await space.count(type, {}),
      ]);
      expect(counts).to.deep.equal([3, 0]);
    });
  });

  it('gives entries that the caller may change', async () => {
    const { type, entries } = await filled(3);
    await context.space.snapshot(async (view) => {
      (await view.read(type, { n: 1 })).n = 99;
      expect(await view.read(type, { n: 1 })).to.deep.equal(entries[1]);
    });
  });

  it('adds up under transfers, and lets them go on while callers loop', async () => {
    const { space } = context;
    const Account = freshType();
    const ids = range(3).flatMap((partition) => idsOn(space, partition, 4, 1 + 100 * partition));
    await space.writeMultiple(
      Account,
      ids.map((id) => ({ id, balance: 100, moves: 0 })),
    );
    let [acknowledged, snapshots] = [0, 0];
    const going = () => acknowledged < 80 || snapshots < 12;
    const transfer = async (first) => {
      for (let turn = first; going(); turn++) {
        const [from, to] = [ids[turn % 4], ids[4 + (turn % 7)]];
        await space.transaction(async (tx) => {
          await tx.change(Account, { id: from }, { $inc: { balance: -3, moves: 1 } });
          await tx.change(Account, { id: to }, { $inc: { balance: 3 } });
        });
        if (++acknowledged % 8 === 0) await letTimersRun();
      }
    };
    const audit = async () => {
      for (; going(); snapshots++) {
        const before = acknowledged;
        await space.snapshot(async (view) => {
          let [balance, moves] = [0, 0];
          for await (const account of view.iterate(Account, {}, { batch: 3 })) {
            balance += account.balance;
            moves += account.moves;
          }
          expect(balance).to.equal(1200);
          expect(moves).to.be.at.least(before);
          expect((await view.aggregate(Account, {}, { sum: 'moves' }))[0].sum).to.equal(moves);
        });
        await letTimersRun();
      }
    };
    await Promise.all([...range(4).map(transfer), audit(), audit()]);
  });

  it('expires when its function has ended, in the middle of a batch too', async () => {
    const { type } = await filled(30);
    const { view, iteration } = await context.space.snapshot(async (view) => {
      const iteration = view.iterate(type, {});
      await iteration.next();
      return { view, iteration };
    });
    for (const read of [...readsOf(view, type), () => iteration.next()])
      expect((await rejection(read(), 'SNAPSHOT_EXPIRED')).message).to.include('its function has ended');
  });

  it('gives callers who ask together each its own lease and end', async () => {
    const { space } = context;
    const { type } = await filled(3);
    const brief = space.snapshot(
      async (view) => {
        const expiry = await until(() =>
          view.count(type, {}).then(
            () => undefined,
            (error) => error,
          ),
        );
        expect(expiry).to.include({ code: 'SNAPSHOT_EXPIRED' });
        expect(expiry.message).to.include('lease');
      },
      { lease: 5 },
    );
    const ended = space.snapshot((view) => view);
    const lasting = async (view) => {
      await brief;
      await rejection((await ended).count(type, {}), 'SNAPSHOT_EXPIRED');
      return view.count(type, {});
    };
    expect(await space.snapshot(lasting, { lease: Infinity })).to.equal(3);
  });

  it('can be nested, and the inner one is later', async () => {
    const { space } = context;
    const { type } = await filled(3);
    await space.snapshot(async (outer) => {
      await space.clear(type, {});
      expect(await space.snapshot((inner) => inner.count(type, {}))).to.equal(0);
      expect(await outer.count(type, {})).to.equal(3);
    });
  });

  it('fails with CLOSED once the space is closed, whether it is open or still to come', async () => {
    const { space } = context;
    const { type } = await filled(3);
    await space.snapshot(async (view) => {
      const waiting = rejection(
        space.snapshot(() => {}),
        'CLOSED',
      );
      await Promise.all([space.close(), waiting]);
      await rejection(view.count(type, {}), 'CLOSED');
    });
    await rejection(
      space.snapshot(() => {}),
      'CLOSED',
    );
  });

  it('refuses what makes no sense, and has no call that changes anything', async () => {
    const { space } = context;
    const { type } = await filled(1);
    await rejection(space.snapshot(), 'INVALID_ARGUMENT');
    for (const options of [{ lease: 0 }, { lease: '1' }, { isolation: 'SERIALIZABLE' }, null])
      await rejection(space.snapshot(expect.fail, options), 'INVALID_ARGUMENT');
    await space.snapshot(async (view) => {
      const modifiers = 'READ_COMMITTED';
      const refused = [
        ['modifiers', () => view.readById(type, 0, { modifiers })],
        ['modifiers', () => view.count(type, {}, { modifiers })],
        ['modifiers', () => view.iterate(type, {}, { modifiers }).next()],
        ['lockedBy', () => view.readMultiple(type, {}, { lockedBy: null })],
      ];
      for (const [option, call] of refused)
        expect((await rejection(call(), 'INVALID_ARGUMENT')).message).to.include(`leave out { ${option} }`);
      for (const name of ['write', 'take', 'change', 'clear', 'renew']) expect(name in view).to.equal(false);
    });
  });
});
