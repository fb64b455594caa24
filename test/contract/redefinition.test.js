// Programs with older and newer definitions of a type work on the same entries.
import { expect } from 'chai';
import { defineType } from 'tuplegrid';
import { z } from 'zod';
import { freshType, onEveryBackend } from '../support/backends.js';
import { spread } from '../support/scenes.js';
import { rejection } from '../support/waiting.js';

onEveryBackend('a field that a schema removes', (context) => {
  const schema = z.object({
    id: z.number(),
    name: z.string(),
    address: z.object({ city: z.string() }).optional(),
  });
  const WAYS = {
    write: (space, type, entries) => Promise.all(entries.map((entry) => space.write(type, entry))),
    writeMultiple: (space, type, entries) => space.writeMultiple(type, entries),
    'a transaction': (space, type, entries) => space.transaction((tx) => tx.writeMultiple(type, entries)),
    atomic: (space, type, entries) =>
      entries.reduce((steps, entry) => steps.write(type, entry), space.atomic()).commit(),
  };

  for (const [way, store] of Object.entries(WAYS)) {
    it(`is never taken from the writer, and keeps its stored value, with ${way}`, async () => {
      const { space } = context;
      const Newer = freshType();
      const Older = defineType(Newer.name, { id: 'id', schema });
      const [known, fresh] = spread(space);
      await space.write(Newer, { id: known, name: 'a', admin: false, address: { city: 'x', zip: '1' } });
      const given = [known, fresh].map((id) => ({
        id,
        name: 'b',
        admin: true,
        secret: 's',
        address: { city: 'y', zip: '2' },
      }));
      const stored = [
        { id: known, name: 'b', admin: false, address: { city: 'y', zip: '1' } },
        { id: fresh, name: 'b', address: { city: 'y' } },
      ];
      expect(await store(space, Older, given)).to.deep.equal(stored);
      expect(await space.readByIds(Newer, [known, fresh])).to.deep.equal(stored);
    });
  }

  it('is still used if it is the id or the version', async () => {
    const { space } = context;
    const Named = freshType({ id: 'id', autoId: true, version: 'v', schema: z.object({ name: z.string() }) });
    const Unaware = defineType(Named.name, { id: 'id', schema: z.object({ name: z.string() }) });
    const first = await space.write(Named, { name: 'a' });
    const second = await space.write(Named, { ...first, name: 'b' });
    expect(await space.write(Unaware, { ...second, name: 'c' })).to.deep.equal({
      id: first.id,
      name: 'c',
      v: 3,
    });
    for (const type of [Named, Unaware]) await rejection(space.write(type, second), 'VERSION_CONFLICT');
  });
});

onEveryBackend('a new optional field', (context) => {
  it('is refused everywhere while any entry has another kind there, and accepted once that is mended', async () => {
    const { space } = context;
    const Old = freshType();
    const New = defineType(Old.name, { id: 'id', fields: { zip: 'number?' } });
    const ids = spread(space);
    await space.write(Old, { id: ids[2], zip: '11000' });
    const error = await rejection(space.count(New, {}), 'TYPE_CONFLICT');
    expect(error.message).to.include(`${Old.name} ${ids[2]}`).and.include('zip');
    await space.writeMultiple(
      Old,
      ids.map((id) => ({ id, zip: 'still text' })),
    );
    await space.change(Old, {}, { $set: { zip: 11000 } });
    expect(await space.count(New, {})).to.equal(3);
    await rejection(space.write(Old, { id: 1, zip: 'text' }), 'INVALID_ENTRY');
  });

  it("is refused for a transaction's uncommitted entry too", async () => {
    const { space } = context;
    const Old = freshType();
    const tx = await space.begin();
    await tx.write(Old, { id: 1, zip: '11000' });
    await rejection(
      space.count(defineType(Old.name, { id: 'id', fields: { zip: 'number?' } }), {}),
      'TYPE_CONFLICT',
    );
    await tx.commit();
  });
});
