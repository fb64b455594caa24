import { expect } from 'chai';
import { defineType, openSpace } from 'tuplegrid';
import { ChurnMap } from '../../dist/space/model/churn-map.js';
import { rejection } from '../support/waiting.js';

describe('entries of a layout that has come many times', () => {
  const odd = ['"});throw 1;({"', '\\', '\u2028', 'constructor', '${x}', '0'];
  const entry = (id, field = 1) => ({
    id,
    nested: { list: [id] },
    field,
    ...Object.fromEntries(odd.map((key) => [key, id])),
  });
  let space, Thing;

  beforeEach(async () => {
    [space, Thing] = [await openSpace(), defineType('Thing', { id: 'id' })];
    for (let id = 0; id < 20; id++) await space.write(Thing, entry(id));
  });
  afterEach(() => space.close());

  it('are still copied whole, whatever their keys', async () => {
    const given = entry(99, -0);
    const written = space.write(Thing, given);
    given.nested.list.push('later');
    expect(await written).to.deep.equal(entry(99, 0));
    for (let round = 0; round < 20; round++) await space.change(Thing, { id: 99 }, { $inc: { field: 1 } });
    expect(await space.readById(Thing, 99)).to.deep.equal(entry(99, 20));
  });

  it('are still checked', async () => {
    expect((await rejection(space.write(Thing, entry(99, new Map())), 'INVALID_ENTRY')).message).to.include(
      'Thing.field',
    );
    expect(await space.write(Thing, { ...entry(99), field: undefined })).not.to.have.property('field');
  });
});

describe('ChurnMap', () => {
  it('keeps its lasting entries, in order, while others come and go', () => {
    const map = new ChurnMap();
    for (let key = 0; key < 20_000; key++) {
      map.set(key, -key);
      if (key % 5000 !== 1) map.delete(key);
    }
    expect(map.keys()).to.deep.equal([1, 5001, 10_001, 15_001]);
    expect(map.get(5001)).to.equal(-5001);
  });
});
