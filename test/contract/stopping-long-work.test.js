import { expect } from 'chai';
import { defineType, gte, lt, openSpace, or } from 'tuplegrid';
import { freshType, onEveryBackend } from '../support/backends.js';
import { rejection } from '../support/waiting.js';

/** Each partition needs many slices for this many. */
const ENTRIES_EACH = 10_000;
/** This is up as soon as a timer can fire, which is long before the last slice. */
const INSTANT = 0.001;

/** No index serves this. Every entry matches it, but only at the last of many tests. */
const ALL = or(...Array.from({ length: 15 }, (_, at) => ({ n: lt(-at) })), { n: gte(0) });

const LONG_CALLS = {
  count: (on, type, options) => on.count(type, ALL, options),
  aggregate: (on, type, options) => on.aggregate(type, ALL, { groupBy: 'id', sum: 'n', ...options }),
  readMultiple: (on, type, options) => on.readMultiple(type, ALL, { orderBy: { id: 'desc' }, ...options }),
  change: (on, type, options) => on.change(type, ALL, { $inc: { n: 1 } }, options),
  clear: (on, type, options) => on.clear(type, ALL, options),
};

async function fill(space, type) {
  const length = ENTRIES_EACH * space.partitions;
  await space.writeMultiple(
    type,
    Array.from({ length }, (_, id) => ({ id, n: 0 })),
  );
  return length;
}

onEveryBackend('long work', (context) => {
  it('is stopped by a timeout that is given or by a signal, and then has changed nothing', async () => {
    const { space } = context;
    const type = freshType();
    const count = await fill(space, type);
    const tx = await space.begin();
    await tx.write(type, { id: -1, n: 0 });
    for (const [name, call] of Object.entries(LONG_CALLS))
      await rejection(call(tx, type, { timeout: INSTANT }), 'LOCK_TIMEOUT').catch(inCall(name));
    await tx.commit();
    for (const [name, call] of Object.entries(LONG_CALLS)) {
      await rejection(call(space, type, { timeout: INSTANT }), 'LOCK_TIMEOUT').catch(inCall(name));
      const controller = new AbortController();
      const stopped = call(space, type, { signal: controller.signal }).then(
        () => 'done',
        (error) => error,
      );
      controller.abort('enough');
      expect(await stopped, name).to.equal('enough');
    }
    const { count: countOn, aggregate } = LONG_CALLS;
    const { cutOff } = await space.snapshot(async (view) => {
      await rejection(countOn(view, type, { timeout: INSTANT }), 'LOCK_TIMEOUT');
      return { cutOff: rejection(aggregate(view, type), 'SNAPSHOT_EXPIRED') };
    });
    await cutOff;
    expect(await space.count(type, { n: 0 }, { timeout: 0 })).to.equal(count + 1);
    expect(await space.transactions()).to.deep.equal([]);
  });
});

const inCall = (name) => (error) => expect.fail(`${name}: ${error.message}`);

describe('long work', () => {
  it('is not stopped by the default lock timeout', async () => {
    const space = await openSpace({ lockTimeout: INSTANT });
    try {
      const type = defineType('Thing', { id: 'id' });
      const count = await fill(space, type);
      expect(await LONG_CALLS.count(space, type)).to.equal(count);
      expect(await LONG_CALLS.change(space, type)).to.equal(count);
      expect(await LONG_CALLS.clear(space, type)).to.equal(count);
    } finally {
      await space.close();
    }
  });
});
