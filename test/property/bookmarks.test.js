// Takes behind many unavailable entries go on from bookmarks, and must still give what a walk from the start would.
import assert from 'node:assert/strict';
import fc from 'fast-check';
import { defineType } from 'tuplegrid';
import { Random } from '../simulation/random.js';
import { withGlassSpace } from '../support/engines.js';
import { check } from './seeded.js';

const TYPES = {
  queue: defineType('Queue', {
    id: 'id',
    fifo: true,
    indexes: [{ on: 'kind' }, { on: 'rank', ordered: true }],
  }),
  groups: defineType('Groups', { id: 'id', routing: 'group', fifoGroup: 'group' }),
};

/** What a take must give. The entries are oldest first, and each says who has taken it or read it. */
function expected(entries, grouped, tx, { template, limit, byRank }) {
  const matches = entries.filter(({ value }) => template.kind === undefined || value.kind === template.kind);
  const isOther = (holder) => holder !== undefined && holder !== tx;
  const closed = new Set(
    matches.filter(({ taker }) => grouped && isOther(taker)).map(({ value }) => value.group),
  );
  const offered = [];
  for (const entry of matches) {
    if (entry.taker || closed.has(entry.value.group)) continue;
    if (!isOther(entry.reader)) offered.push(entry);
    if (grouped && (byRank || isOther(entry.reader))) closed.add(entry.value.group);
  }
  return (byRank ? offered.toSorted((a, b) => a.value.rank - b.value.rank) : offered).slice(0, limit);
}

async function play(space, type, random) {
  const grouped = type === TYPES.groups;
  let [entries, lastId] = [[], 0];
  const txs = [];
  const add = async () => {
    const value = {
      id: ++lastId,
      group: random.between(0, 70),
      kind: random.pick(['a', 'a', 'b']),
      rank: random.between(0, 30),
    };
    await space.write(type, value);
    entries.push({ value });
  };
  for (let left = 400; left > 0; left--) await add();
  for (let step = 0; step < 400; step++) {
    if (txs.length < 12) txs.push(await space.begin({ lease: Infinity }));
    const tx = random.pick([undefined, ...txs]);
    const action = random.pick(['take', 'take', 'take', 'take', 'take', 'add', 'add', 'read', 'end']);
    const free = entries.filter(({ taker, reader }) => !taker && !reader);
    if (action === 'add') await add();
    if (action === 'read' && tx && free.length > 0) {
      const entry = random.pick(free.slice(0, 20));
      await tx.readById(type, entry.value.id, grouped ? { routing: entry.value.group } : {});
      entry.reader = tx;
    } else if (action === 'end' && tx) {
      const commits = random.chance(0.4);
      await (commits ? tx.commit() : tx.abort());
      txs.splice(txs.indexOf(tx), 1);
      entries = entries.filter(({ taker }) => !commits || taker !== tx);
      for (const entry of entries)
        for (const role of ['taker', 'reader']) if (entry[role] === tx) delete entry[role];
    } else if (action === 'take') {
      const take = {
        template: random.pick([{}, {}, { kind: 'a' }]),
        limit: random.pick([1, 1, 1, 3, tx ? 40 : 2]),
        byRank: random.chance(0.25),
      };
      const wanted = expected(entries, grouped, tx, take);
      const options = { limit: take.limit, ...(take.byRank && { orderBy: { rank: 'asc' } }) };
      assert.deepEqual(
        await (tx ?? space).takeMultiple(type, take.template, options),
        wanted.map(({ value }) => value),
      );
      for (const entry of wanted) entry.taker = tx;
      if (!tx) entries = entries.filter((entry) => !wanted.includes(entry));
    }
  }
}

describe('a take behind many locked entries', () => {
  for (const [name, type] of Object.entries(TYPES)) {
    it(`gives what a walk from the start would, from ${name}`, () =>
      check(
        5,
        fc.asyncProperty(fc.noShrink(fc.nat()), (seed) =>
          withGlassSpace(1, async ({ space, engines }) => {
            await play(space, type, new Random(seed));
            assert.ok([...engines][0].tables.byName.get(type.name).bookmarks.size > 0, 'it used a bookmark');
          }),
        ),
      ));

    it(`looks at each of them once, and not once for each take, in ${name}`, () =>
      withGlassSpace(1, async ({ space, engines }) => {
        await space.writeMultiple(
          type,
          Array.from({ length: 3100 }, (_, id) => ({ id, group: id % 3050 })),
        );
        await (await space.begin()).takeMultiple(type, {}, { limit: 3000 });
        await space.take(type, {});
        const { rows } = [...engines][0].tables.byName.get(type.name);
        let looks = 0;
        const { tagOf } = rows;
        rows.tagOf = (id) => (looks++, tagOf.call(rows, id));
        for (let id = 3001; id < 3011; id++) assert.equal((await space.take(type, {})).id, id);
        assert.ok(looks > 0 && looks < 1000, `${looks} looks`);
      }));
  }
});
