import { expect } from 'chai';
import { ReadModifiers, and, contains, defineType, gt, gte, lt, oneOf, or, startsWith } from 'tuplegrid';
import { z } from 'zod';
import { freshType, onEveryBackend } from '../support/backends.js';
import { rejection } from '../support/waiting.js';

const PEOPLE = Array.from({ length: 600 }, (_, id) => ({
  id,
  region: ['eu', 'us'][id % 2],
  email: `u${id}@example.com`,
  balance: id,
  tags: [`t${id % 100}`, 'all'],
  address: { city: `c${id % 30}` },
}));

const INDEXES = [
  { on: 'region' },
  { on: 'email', ordered: true },
  { on: 'balance', ordered: true },
  { on: 'tags' },
  { on: ['region', 'address.city'] },
];

function indexesSuite(context) {
  async function filled(indexes = INDEXES) {
    const Person = freshType({ id: 'id', indexes });
    await context.space.writeMultiple(Person, PEOPLE);
    return Person;
  }

  it('are picked by how few entries they lead to', async () => {
    const Person = await filled();
    for (const [template, index, candidates, matches] of [
      [{ region: 'eu' }, 'region', 300, 300],
      [{ region: 'eu', email: 'u4@example.com' }, 'email', 1, 1],
      [{ region: 'eu', balance: and(gte(100), lt(130)) }, 'balance', 30, 15],
      [{ email: startsWith('u59') }, 'email', 11, 11],
      [{ tags: contains('t7'), balance: gt(10) }, 'tags', 6, 5],
      [{ region: 'eu', 'address.city': 'c2' }, ['region', 'address.city'], 20, 20],
      [{ balance: oneOf(1, 2, 3) }, 'balance', 3, 3],
      [or({ balance: 1 }, { balance: 2 }), 'balance', 2, 2],
      [{ id: 5, region: 'us' }, 'id', 1, 1],
      [{ 'address.city': 'c2' }, null, 600, 20],
    ]) {
      const plan = await context.space.explain(Person, template);
      expect(plan.candidates, String(index)).to.equal(candidates);
      expect(plan.index).to.deep.equal(index);
      expect(await context.space.count(Person, template)).to.equal(matches);
    }
  });

  it('spare a sort when they are in the order asked for', async () => {
    const { space } = context;
    const Person = await filled([...INDEXES, { on: ['region', 'balance'], ordered: true }]);
    const top = { orderBy: { balance: 'desc' }, limit: 3 };
    expect(await space.explain(Person, {}, top)).to.include({ index: 'balance', sorts: false });
    expect(await space.explain(Person, { region: 'eu' }, top)).to.deep.include({
      index: ['region', 'balance'],
      sorts: false,
    });
    expect(await space.explain(Person, {}, { orderBy: { id: 'asc' } })).to.include({
      index: null,
      sorts: true,
    });
    expect(await space.readMultiple(Person, { region: 'eu' }, top)).to.deep.equal(
      [598, 596, 594].map((id) => PEOPLE[id]),
    );
  });

  it('sort a few matches rather than walk a long ordered index for them', async () => {
    const Person = await filled([{ on: 'balance', ordered: true }, { on: 'address.city' }]);
    const plan = await context.space.explain(
      Person,
      { 'address.city': 'c2' },
      { orderBy: { balance: 'asc' }, limit: 3 },
    );
    expect(plan).to.include({ index: 'address.city', sorts: true, candidates: 20 });
  });

  it('explain names the partitions, and joins none to a transaction', async () => {
    const { space } = context;
    const Person = await filled();
    const tx = await space.begin({ local: true });
    expect((await tx.explain(Person, { id: 7 })).partitions).to.deep.equal([space.partitionOf(7)]);
    expect((await tx.explain(Person, {})).partitions).to.have.length(space.partitions);
    expect(await space.transactions()).to.deep.equal([]);
  });

  it('find an entry by the value that the reader is entitled to', async () => {
    const { space } = context;
    const Person = await filled();
    const tx = await space.begin();
    await tx.change(Person, { id: 7 }, { $set: { balance: -1 } });
    const counts = (reader, modifiers) =>
      Promise.all([7, -1].map((balance) => reader.count(Person, { balance }, { modifiers })));
    expect(await counts(space, ReadModifiers.READ_COMMITTED)).to.deep.equal([1, 0]);
    expect(await counts(space, ReadModifiers.DIRTY_READ)).to.deep.equal([0, 1]);
    expect(await counts(tx)).to.deep.equal([0, 1]);
    await rejection(space.read(Person, { balance: 7 }, { timeout: 0 }), 'LOCK_TIMEOUT');
    await tx.abort();
    expect(await counts(space, ReadModifiers.DIRTY_READ)).to.deep.equal([1, 0]);
  });

  it('and optional fields can be added to a live type, while older programs go on', async () => {
    const { space } = context;
    const Old = await filled([]);
    const tx = await space.begin();
    await tx.change(Old, { id: 7 }, { $set: { balance: -1 } });
    const New = defineType(Old.name, { id: 'id', indexes: INDEXES, fields: { note: 'string?' } });
    expect(await space.explain(New, { balance: -1 })).to.include({ index: 'balance', candidates: 1 });
    await tx.commit();
    await space.write(Old, { id: 'late', balance: -1 });
    expect(await space.count(New, { balance: lt(0) })).to.equal(2);
    expect(await space.explain(Old, { balance: 7 })).to.include({ index: 'balance', candidates: 0 });
    await rejection(space.write(Old, { id: 1, note: 5 }), 'INVALID_ENTRY');
    for (const options of [
      { id: 'email' },
      { id: 'id', routing: 'region' },
      { id: 'id', fields: { note: 'number?' } },
    ]) {
      await rejection(space.count(defineType(Old.name, options), {}), 'TYPE_CONFLICT');
    }
  });
}

function schemasSuite(context) {
  const plain = z.object({
    id: z.number(),
    size: z.number().min(0).default(1),
    at: z.object({ city: z.string() }).optional(),
  });
  const schemas = { 'at once': plain, asynchronously: plain.refine(async ({ id }) => id !== 13, 'unlucky') };

  for (const [how, schema] of Object.entries(schemas)) {
    it(`validates ${how}, applies defaults, and stores no field that it removes`, async () => {
      const { space } = context;
      const Box = freshType({ id: 'id', schema });
      expect(await space.write(Box, { id: 1, extra: true })).to.deep.equal({ id: 1, size: 1 });
      await space.write(Box, { id: 1 });
      const error = await rejection(space.write(Box, { id: 2, at: { city: 7 } }), 'INVALID_ENTRY');
      expect(error.message).to.include('at.city');
      await rejection(space.writeMultiple(Box, [{ id: 2 }, { id: 3, size: -1 }]), 'INVALID_ENTRY');
      await rejection(
        space.atomic().write(Box, { id: 2 }).write(Box, { id: 3, size: -1 }).commit(),
        'INVALID_ENTRY',
      );
      await space.transaction(async (tx) => {
        await rejection(tx.update(Box, { id: 1, size: -1 }), 'INVALID_ENTRY');
        void tx.write(Box, { id: 4 });
      });
      await space.atomic().write(Box, { id: 5 }).commit();
      const stored = await space.readMultiple(Box, {}, { orderBy: { id: 'asc' } });
      expect(stored).to.deep.equal([1, 4, 5].map((id) => ({ id, size: 1 })));
    });

    it(`that validates ${how} keeps calls in the order issued`, async () => {
      const { space } = context;
      const Box = freshType({ id: 'id', schema });
      const results = await Promise.all([
        space.write(Box, { id: 1 }),
        space.takeById(Box, 1),
        space.readById(Box, 1),
      ]);
      expect(results).to.deep.equal([{ id: 1, size: 1 }, { id: 1, size: 1 }, null]);
    });
  }

  it('passes on the message of an asynchronous refinement', async () => {
    const Box = freshType({ id: 'id', schema: schemas.asynchronously });
    expect((await rejection(context.space.write(Box, { id: 13 }), 'INVALID_ENTRY')).message).to.include(
      'unlucky',
    );
  });
}

onEveryBackend('types', (context) => {
  describe('indexes', () => indexesSuite(context));
  describe('a Standard Schema', () => schemasSuite(context));
});
