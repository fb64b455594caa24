import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect } from 'chai';
import { gte } from 'tuplegrid';
import { freshType, idsOn, onEveryBackend } from '../support/backends.js';
import { rejection, until } from '../support/waiting.js';

onEveryBackend('notify', (context) => {
  let space, Item;
  beforeEach(() => ([space, Item] = [context.space, freshType()]));

  async function listen(template, options) {
    const events = [];
    const subscription = await space.notify(Item, template, (event) => events.push(event), options);
    return { events, subscription, first: (count) => until(() => events.length >= count && events) };
  }

  it('tells of each kind of change, in order', async () => {
    const all = await listen({ n: gte(1) });
    const some = await listen({ n: gte(1) }, { on: ['take', 'expire'] });
    const at = (n) => ({ id: 1, n });
    for (const n of [1, 2, 0, -1, 3]) await space.write(Item, at(n));
    await space.renew(Item, 1, 60_000);
    await space.take(Item, {});
    await space.write(Item, at(4), { lease: 1 });
    expect(await all.first(7)).to.deep.equal([
      { kind: 'write', entry: at(1) },
      { kind: 'update', entry: at(2), previous: at(1) },
      { kind: 'unmatch', entry: at(0), previous: at(2) },
      { kind: 'update', entry: at(3), previous: at(-1) },
      { kind: 'take', entry: at(3) },
      { kind: 'write', entry: at(4) },
      { kind: 'expire', entry: at(4) },
    ]);
    expect(await some.first(2)).to.deep.equal([all.events[4], all.events[6]]);
  });

  it('tells only of what is committed, in commit order', async () => {
    const [a, b, c, d] = idsOn(space, 0, 4);
    const { first } = await listen({});
    const [slow, failed] = [await space.begin(), await space.begin()];
    await slow.write(Item, { id: a, n: 1 });
    await slow.write(Item, { id: a, n: 2 });
    await slow.write(Item, { id: d });
    await slow.takeById(Item, d);
    await failed.write(Item, { id: b });
    await failed.abort();
    await space.write(Item, { id: c });
    await slow.commit();
    await space.clear(Item, { id: c });
    expect(await first(3)).to.deep.equal([
      { kind: 'write', entry: { id: c } },
      { kind: 'write', entry: { id: a, n: 2 } },
      { kind: 'take', entry: { id: c } },
    ]);
  });

  it('starts with the present matches, and misses nothing in between', async () => {
    await space.writeMultiple(
      Item,
      Array.from({ length: 2500 }, (_, id) => ({ id, n: 0 })),
    );
    const raise = () =>
      Array.from({ length: 20 }, (_, at) => space.change(Item, { id: at % 5 }, { $inc: { n: 1 } }));
    const copy = new Map();
    const strays = [];
    const follow = (event) => {
      if (copy.get(event.entry.id) !== event.previous?.n) strays.push(event);
      copy.set(event.entry.id, event.entry.n);
    };
    await Promise.all([...raise(), space.notify(Item, {}, follow, { initial: true }), ...raise()]);
    await until(() => copy.size === 2500 && [0, 1, 2, 3, 4].every((id) => copy.get(id) === 8));
    expect(strays).to.deep.equal([]);
  });

  it('calls no listener before the subscription is returned, or after it is closed', async () => {
    await space.writeMultiple(Item, [{ id: 1 }, { id: 2 }, { id: 3 }]);
    let calls = 0;
    const subscription = await space.notify(Item, {}, () => subscription.close(calls++), { initial: true });
    await (await listen({}, { initial: true })).first(3);
    expect(calls).to.equal(1);
  });

  it('ends with its lease', async () => {
    const [brief, lasting] = [await listen({ id: 1 }, { lease: 1 }), await listen({})];
    await space.write(Item, { id: 2 }, { lease: 20 });
    await lasting.first(2);
    await space.write(Item, { id: 1 });
    await lasting.first(3);
    expect(brief.events).to.deep.equal([]);
  });

  it('goes on after a listener throws or rejects, and reports it', async () => {
    const errors = [];
    space.on('error', (error) => errors.push(error.message));
    await space.notify(Item, {}, ({ entry }) => {
      const error = new Error(`bad ${entry.n}`);
      entry.n = 'spoilt';
      if (error.message === 'bad 1') throw error;
      return Promise.reject(error);
    });
    const { first } = await listen({});
    for (const n of [1, 2, 3]) await space.write(Item, { id: 1, n });
    expect((await first(3)).map(({ entry }) => entry.n)).to.deep.equal([1, 2, 3]);
    expect(await until(() => errors.length === 3 && errors)).to.deep.equal(['bad 1', 'bad 2', 'bad 3']);
    expect(await space.readById(Item, 1)).to.include({ n: 3 });
  });

  it('waits for an async listener before the next event of that partition', async () => {
    const steps = [];
    await space.notify(
      Item,
      {},
      async ({ entry }) => steps.push(entry.n) && steps.push(await nextTurn(-entry.n)),
    );
    await Promise.all([1, 2].map((n) => space.write(Item, { id: 1, n })));
    expect(await until(() => steps.length === 4 && steps)).to.deep.equal([1, -1, 2, -2]);
  });

  it('refuses bad arguments, and a closed space', async () => {
    await rejection(listen({ n: undefined }), 'INVALID_QUERY');
    for (const options of [{ on: 'delete' }, { on: [] }, { lease: 0 }, { initial: 1 }]) {
      await rejection(listen({}, options), 'INVALID_ARGUMENT');
    }
    await rejection(space.notify(Item, {}), 'INVALID_ARGUMENT');
    await space.close();
    await rejection(listen({}), 'CLOSED');
  });
});
