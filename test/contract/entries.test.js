import { expect } from 'chai';
import { defineType } from 'tuplegrid';
import { z } from 'zod';
import { freshType, onEveryBackend } from '../support/backends.js';
import { byId } from '../support/scenes.js';
import { rejection } from '../support/waiting.js';

onEveryBackend('entries', (context) => {
  let space;
  beforeEach(() => ({ space } = context));

  describe('types', () => {
    it("tells the ids 1, 1n and '1' apart, and refuses other kinds of id", async () => {
      const Thing = freshType();
      const entries = [1, 1n, '1', '', 0, 1.5, 2n ** 70n].map((id, n) => ({ id, n }));
      await space.writeMultiple(Thing, entries);
      const ids = entries.map(({ id }) => id);
      expect(await space.readByIds(Thing, ids)).to.deep.equal(entries);
      expect(await space.readById(Thing, -0)).to.deep.equal({ id: 0, n: 4 });
      for (const id of [undefined, null, NaN, Infinity, true, {}, [1], new Date()]) {
        expect((await rejection(space.write(Thing, { id }), 'INVALID_ENTRY')).message).to.include('.id');
        await rejection(space.readById(Thing, id), 'INVALID_ARGUMENT');
      }
      expect(await space.count(Thing, {})).to.equal(entries.length);
    });

    it('fills in a missing id with autoId, and keeps a given one', async () => {
      const Thing = freshType({ id: 'key', autoId: true });
      const given = { n: 1 };
      const [a, b, c] = await space.writeMultiple(Thing, [given, given, { key: 7 }]);
      expect(a.key).to.be.a('string').and.not.equal(b.key);
      expect([given, c]).to.deep.equal([{ n: 1 }, { key: 7 }]);
      expect(await space.readByIds(Thing, [a.key, b.key])).to.deep.equal([a, b]);
    });

    it('identifies a routed entry by routing value and id together', async () => {
      const Order = freshType({ id: 'id', routing: 'shop' });
      const orders = ['a', 'b', 1, '1'].map((shop) => ({ id: 1, shop }));
      await space.writeMultiple(Order, orders);
      expect(await space.count(Order, { id: 1 })).to.equal(4);
      expect(await space.takeById(Order, 1, { routing: 1 })).to.deep.equal(orders[2]);
      expect(await space.readByIds(Order, [2, 1], { routing: '1' })).to.deep.equal([null, orders[3]]);
      for (const call of [space.readById(Order, 1), space.takeById(Order, 1), space.readByIds(Order, [1])])
        expect((await rejection(call, 'INVALID_ARGUMENT')).message).to.include('routing');
      await rejection(space.write(Order, { id: 2 }), 'INVALID_ENTRY');
      await rejection(space.change(Order, { id: 1 }, { $set: { shop: 'c' } }), 'INVALID_QUERY');
    });

    it('enforces fields for every writer, and keeps unlisted ones', async () => {
      const good = {
        string: '',
        number: 0,
        boolean: false,
        bigint: 0n,
        date: new Date(0),
        array: [],
        object: {},
      };
      good.bytes = new Uint8Array(0);
      const fields = Object.fromEntries(Object.keys(good).map((kind) => [kind, kind]));
      const Strict = freshType({ id: 'id', fields: { ...fields, any: 'any', note: 'string?' } });
      const Lax = defineType(Strict.name, { id: 'id' });
      const entry = { id: 1, ...good, any: 1, unlisted: 2 };
      await space.write(Strict, { ...entry, note: null });
      await space.write(Strict, entry);
      for (const field of Object.keys(good)) {
        const others = Object.values(good).filter((value) => value !== good[field]);
        const refusals = [undefined, null, ...others].map((value) =>
          rejection(space.write(Lax, { ...entry, [field]: value }), 'INVALID_ENTRY'),
        );
        for (const { message } of await Promise.all(refusals)) expect(message).to.include(`.${field} `);
      }
      await rejection(space.write(Lax, { ...entry, any: undefined }), 'INVALID_ENTRY');
      await rejection(space.change(Lax, {}, { $set: { note: 5 } }), 'INVALID_ENTRY');
      await rejection(space.change(Lax, { id: 1 }, { $unset: ['number'] }), 'INVALID_ENTRY');
      expect(await space.readById(Strict, 1)).to.deep.equal(entry);
    });

    it('validates with a schema, in the order issued even if that is asynchronous', async () => {
      const n = z.number().refine(async (value) => value >= 0);
      const Thing = freshType({ id: 'id', schema: z.object({ id: z.number(), n }) });
      const [, read] = await Promise.all([space.write(Thing, { id: 1, n: 1 }), space.readById(Thing, 1)]);
      expect(read).to.deep.equal({ id: 1, n: 1 });
      const batch = [2, -1].map((value) => ({ id: value, n: value }));
      expect((await rejection(space.writeMultiple(Thing, batch), 'INVALID_ENTRY')).message).to.include('.n');
      expect(await space.count(Thing, {})).to.equal(1);
    });

    it('numbers versions from 1, and refuses a stale or missing one', async () => {
      const Doc = freshType({ id: 'id', version: 'v' });
      const first = await space.write(Doc, { id: 1, v: 9 });
      expect(first).to.deep.equal({ id: 1, v: 1 });
      expect(await space.update(Doc, first)).to.deep.equal({ id: 1, v: 2 });
      await rejection(space.write(Doc, first), 'VERSION_CONFLICT');
      await rejection(space.write(Doc, { id: 1 }), 'VERSION_CONFLICT');
      await space.change(Doc, { id: 1 }, { $set: { n: 1 } });
      expect(await space.takeById(Doc, 1)).to.deep.equal({ id: 1, v: 3, n: 1 });
      expect(await space.write(Doc, { id: 1 })).to.deep.equal({ id: 1, v: 1 });
    });

    it('adds indexes and optional fields on live data, and keeps them right', async () => {
      const Old = freshType();
      const entries = Array.from({ length: 30 }, (_, id) => ({ id, k: id % 3, at: { city: id % 2 } }));
      await space.writeMultiple(Old, entries);
      const tx = await space.begin();
      await tx.change(Old, { id: 0 }, { $set: { k: 1 } });
      const indexes = [{ on: 'k' }, { on: ['k', 'at.city'] }];
      const New = defineType(Old.name, { id: 'id', indexes, fields: { note: 'string?' } });
      expect(await space.count(New, { k: 1 })).to.equal(10);
      expect(await tx.count(New, { k: 1 })).to.equal(11);
      await tx.commit();
      await space.write(Old, { id: 30, k: 1, at: { city: 0 } });
      await space.takeById(Old, 4);
      const found = await space.readMultiple(New, { k: 1, 'at.city': 0 });
      expect(byId(found).map(({ id }) => id)).to.deep.equal([0, 10, 16, 22, 28, 30]);
      expect((await space.explain(Old, { k: 1 })).index).to.not.equal(null);
    });

    it('refuses another id, routing or field kind with TYPE_CONFLICT', async () => {
      const Thing = freshType({ id: 'id', fields: { n: 'number' } });
      const entry = await space.write(Thing, { id: 1, n: 1, m: 1 });
      const changes = [
        { id: 'n' },
        { routing: 'n' },
        { fields: { n: 'string' } },
        { fields: { m: 'number' } },
      ];
      for (const change of changes) {
        const Other = defineType(Thing.name, { id: 'id', ...change });
        await rejection(space.clear(Other, {}), 'TYPE_CONFLICT');
        await space.transaction((tx) => rejection(tx.write(Other, entry), 'TYPE_CONFLICT'));
      }
      expect(await space.readMultiple(Thing, {})).to.deep.equal([entry]);
    });
  });

  describe('values', () => {
    const ODD = [
      ...[
        null,
        true,
        '',
        '\0',
        '\ufeffa',
        '😀',
        2n ** 70n,
        -(2n ** 64n),
        0n,
        2 ** 53,
        5e-324,
        NaN,
        -Infinity,
      ],
      ...[new Date(-1), new Date(8.64e15), new Uint8Array([0, 255]), [], [[null]], {}],
      ...[{ constructor: 1, toJSON: 2, hasOwnProperty: 3, '': 4, 'a.b': 5 }, { $gte: 0 }],
    ];

    it('gives odd values back equal, and finds each by equality', async () => {
      const entries = ODD.map((value, id) => ({ id, value }));
      for (const Thing of [freshType(), freshType({ id: 'id', indexes: [{ on: 'value' }] })]) {
        expect(await space.writeMultiple(Thing, entries)).to.deep.equal(entries);
        const found = await Promise.all(ODD.map((value) => space.readMultiple(Thing, { value })));
        expect(found).to.deep.equal(entries.map((entry) => [entry]));
      }
    });

    it('stores -0 as 0, undefined as absent and a Buffer as plain bytes', async () => {
      const Thing = freshType();
      const given = { id: 1, zero: -0, gone: undefined, bytes: Buffer.from('ab'), bare: Object.create(null) };
      for (const entry of [await space.write(Thing, given), await space.readById(Thing, 1)]) {
        expect(entry).to.deep.equal({ id: 1, zero: 0, bytes: new Uint8Array([97, 98]), bare: {} });
        expect([entry.bytes.constructor, entry.bytes.buffer.byteLength]).to.deep.equal([Uint8Array, 2]);
      }
    });

    it('refuses anything else, naming the path', async () => {
      const Thing = freshType();
      const cycle = {};
      cycle.self = cycle;
      const bad = [new Map(), new Set(), new URL('a:b'), () => {}, Symbol(), cycle, '\ud800', new Date(NaN)];
      bad.push(JSON.parse('{"__proto__":1}'), new Int8Array(1), [undefined], { '\udc00': 1 }, /a/);
      for (const value of bad) {
        const error = await rejection(space.write(Thing, { id: 1, a: [{ b: value }] }), 'INVALID_ENTRY');
        expect(error.message).to.include('.a[0].b');
      }
      for (const entry of [null, 1, [], new Map()])
        await rejection(space.write(Thing, entry), 'INVALID_ENTRY');
      expect(await space.count(Thing, {})).to.equal(0);
    });

    it('copies entries when a call is made and when it returns', async () => {
      const Thing = freshType();
      const make = () => ({ id: 1, list: [{ n: 1 }], date: new Date(1), bytes: new Uint8Array([1]) });
      const spoil = (entry) => (entry.list[0].n++, entry.date.setTime(2), entry.bytes.fill(2), entry.id++);
      for (const write of [
        (entry) => space.write(Thing, entry),
        (entry) => space.writeMultiple(Thing, [entry]),
      ]) {
        const given = make();
        const writing = write(given);
        spoil(given);
        const [written] = [await writing].flat();
        expect(written).to.deep.equal(make());
        spoil(written);
      }
      const { list } = make();
      const changing = space.change(Thing, { list }, { $set: { list } });
      list[0].n++;
      expect(await changing).to.equal(1);
      const tx = await space.begin();
      const reads = [space.read(Thing, {}), space.readById(Thing, 1), space.readByIds(Thing, [1])];
      reads.push(space.readMultiple(Thing, {}));
      (await Promise.all(reads)).flat().forEach(spoil);
      spoil(await tx.take(Thing, {}));
      await tx.abort();
      expect(await space.readById(Thing, 1)).to.deep.equal(make());
    });
  });

  describe('equality templates', () => {
    it('matches by deep equality and by path, and null matches null or absent', async () => {
      const Thing = freshType();
      await space.writeMultiple(Thing, [
        { id: 1, at: { city: 'Brno', zip: 1 }, tags: ['a', 'b'], note: null },
        { id: 2, at: { city: 'Brno' }, tags: ['b', 'a'] },
        { id: 3, at: 'Brno', tags: 'a', note: 0 },
      ]);
      const ids = async (template) => byId(await space.readMultiple(Thing, template)).map(({ id }) => id);
      expect(await ids({})).to.deep.equal([1, 2, 3]);
      expect(await ids({ 'at.city': 'Brno' })).to.deep.equal([1, 2]);
      expect(await ids({ at: { zip: 1, city: 'Brno' } })).to.deep.equal([1]);
      expect(await ids({ at: { city: 'Brno' } })).to.deep.equal([2]);
      expect(await ids({ tags: ['a', 'b'] })).to.deep.equal([1]);
      expect(await ids({ tags: 'a' })).to.deep.equal([3]);
      expect(await ids({ note: null })).to.deep.equal([1, 2]);
      expect(await ids({ 'at.zip': null, constructor: null })).to.deep.equal([2, 3]);
      expect(await ids({ id: 1, note: 0 })).to.deep.equal([]);
      expect(await ids({ id: { $gte: 0 } })).to.deep.equal([]);
    });

    it('never lets a slip widen a clear', async () => {
      const Thing = freshType();
      await space.write(Thing, { id: 1 });
      for (const template of [
        { id: undefined },
        undefined,
        null,
        1,
        [],
        new Map(),
        { 'a..b': null },
        { a: /a/ },
      ])
        await rejection(space.clear(Thing, template), 'INVALID_QUERY');
      expect(await space.count(Thing, {})).to.equal(1);
    });
  });
});
