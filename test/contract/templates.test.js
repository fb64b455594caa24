import { expect } from 'chai';
import {
  and,
  contains,
  exists,
  gt,
  gte,
  lt,
  lte,
  ne,
  not,
  oneOf,
  or,
  parseTemplate,
  startsWith,
} from 'tuplegrid';
import { freshType, onEveryBackend } from '../support/backends.js';
import { rejection } from '../support/waiting.js';

const ITEMS = [
  { id: 1, price: 3, name: 'apple', tags: ['red', 'fruit'], at: { city: 'Brno', geo: { lat: 49 } } },
  { id: 2, price: 5, name: 'apricot', tags: ['fruit'], at: { city: 'Oslo' }, note: null },
  { id: 3, price: 9, name: 'bread', tags: [], note: 'stale', made: new Date(2000) },
  { id: 4, price: '5', name: { $gte: 5 }, at: 'nowhere', made: new Date(1000) },
  { id: 5, price: 5n, tags: [{ k: 1 }] },
  { id: 6, price: NaN },
];

const MATCHES = {
  'an empty template': [{}, [1, 2, 3, 4, 5, 6]],
  'equality, of one kind': [{ price: 5 }, [2]],
  'two fields': [{ price: 5, name: 'apple' }, []],
  'a whole object': [{ at: { city: 'Oslo' } }, [2]],
  'part of an object': [{ at: { city: 'Brno' } }, []],
  'a whole array': [{ tags: ['fruit'] }, [2]],
  'a path': [{ 'at.city': 'Brno' }, [1]],
  'a deep path': [{ 'at.geo.lat': gt(0) }, [1]],
  'a path into a string or an array': [or({ 'at.length': 7 }, { 'tags.length': 1 }), []],
  'an inherited name': [{ constructor: exists() }, []],
  'null, for null or absent': [{ note: null }, [1, 2, 4, 5, 6]],
  'an object that looks like a condition': [{ name: { $gte: 5 } }, [4]],
  ne: [{ price: ne(5) }, [1, 3, 4, 5, 6]],
  'ne(null)': [{ note: ne(null) }, [3]],
  gt: [{ price: gt(5) }, [3]],
  gte: [{ price: gte(5) }, [2, 3]],
  lt: [{ price: lt(5) }, [1]],
  lte: [{ price: lte(5) }, [1, 2]],
  'a range of bigints': [{ price: gte(0n) }, [5]],
  'a range of dates': [{ made: lt(new Date(1500)) }, [4]],
  'oneOf an array': [{ price: oneOf([3, '5']) }, [1, 4]],
  'oneOf arguments': [{ id: oneOf(2, 3, 99) }, [2, 3]],
  'oneOf nothing': [{ price: oneOf([]) }, []],
  exists: [{ note: exists() }, [2, 3]],
  'exists(false)': [{ tags: exists(false) }, [4, 6]],
  startsWith: [{ name: startsWith('ap') }, [1, 2]],
  'contains an element': [{ tags: contains('fruit') }, [1, 2]],
  'contains an object': [{ tags: contains({ k: 1 }) }, [5]],
  'contains text': [{ name: contains('r') }, [2, 3]],
  'and of conditions': [{ price: and(gte(5), lt(9)) }, [2]],
  'or of conditions': [{ price: or(3, gt(5)) }, [1, 3]],
  'or of values': [{ tags: or(['fruit'], oneOf([[], null])) }, [2, 3, 4, 6]],
  'not of a condition': [{ price: not(gte(5)) }, [1, 4, 5, 6]],
  'combined templates': [and(or({ id: 1 }, { price: gt(3) }), not({ name: 'bread' })), [1, 2]],
  'JSON text': [parseTemplate('{"price":{"$gte":5,"$lt":9}}'), [2]],
  'JSON with $or': [parseTemplate({ $or: [{ id: 1 }, { id: { $oneOf: [2, 3] } }], note: null }), [1, 2]],
  'JSON with $not': [parseTemplate({ name: { $not: { $startsWith: 'a' }, $exists: true } }), [3, 4]],
  'JSON with $eq': [parseTemplate({ name: { $eq: { $gte: 5 } } }), [4]],
};

const nested = (depth) => (depth === 0 ? { id: 1 } : not(nested(depth - 1)));

const REFUSALS = [
  [{ price: undefined }, /price.*undefined/],
  [{ price: ne(undefined) }, /price.*undefined/],
  [{ price: oneOf([1, undefined]) }, /price/],
  [{ price: oneOf(1) }, /price.*array/],
  [{ price: gt(null) }, /price.*gt needs/],
  [{ price: lt(NaN) }, /price.*lt needs/],
  [{ name: startsWith(1) }, /name.*string/],
  [{ note: exists(undefined) }, /note/],
  [{ at: { city: ne('Brno') } }, /at/],
  [{ name: /a/ }, /name/],
  [{ 'at..city': 1 }, /at\.\.city/],
  [and(), /at least one/],
  [gte(5), /bare gte/],
  [undefined, /must be an object/],
  [null, /must be an object/],
  [[], /must be an object/],
  [nested(40), /deep/],
];

const INDEXES = ['price', 'name', 'tags', 'at.city', 'note', 'made'].map((on) => ({
  on,
  ordered: on !== 'tags',
}));

onEveryBackend('templates', (context) => {
  async function expectMatches(reader, Item) {
    for (const [name, [template, ids]] of Object.entries(MATCHES)) {
      const found = await reader.readMultiple(Item, template, { orderBy: { id: 'asc' } });
      expect(found, name).to.deep.equal(ids.map((id) => ITEMS[id - 1]));
      expect(await reader.count(Item, template), name).to.equal(ids.length);
      expect((await reader.read(Item, template))?.id, name).to.be.oneOf(ids.length > 0 ? ids : [undefined]);
    }
  }

  for (const [title, indexes] of Object.entries({ 'without indexes': [], 'with indexes': INDEXES })) {
    it(`match ${title}, before a commit and after`, async () => {
      const Item = freshType({ id: 'id', indexes });
      await context.space.transaction(async (tx) => {
        await tx.writeMultiple(Item, ITEMS);
        await expectMatches(tx, Item);
      });
      await expectMatches(context.space, Item);
      expect(await context.space.clear(Item, {})).to.equal(ITEMS.length);
    });
  }

  it('are refused with the path and the reason, and clear nothing', async () => {
    const Item = freshType();
    await context.space.writeMultiple(Item, ITEMS);
    await context.space.transaction(async (tx) => {
      for (const [template, message] of REFUSALS) {
        expect((await rejection(tx.clear(Item, template), 'INVALID_QUERY')).message).to.match(message);
        await rejection(context.space.clear(Item, template), 'INVALID_QUERY');
      }
    });
    expect(await context.space.count(Item, {})).to.equal(ITEMS.length);
    expect(await context.space.count(Item, nested(32))).to.equal(1);
  });

  it('are copied when the call is made', async () => {
    const Item = freshType();
    const template = { tags: ['fruit'] };
    const waiting = context.space.take(Item, template, { timeout: 20_000 });
    template.tags.pop();
    await context.space.writeMultiple(Item, ITEMS);
    expect(await waiting).to.deep.equal(ITEMS[1]);
  });
});

describe('parseTemplate', () => {
  const BAD = [
    ['{"price":', /not JSON/],
    ['[]', /JSON object/],
    ['{"price":{"$gtee":5}}', /price.*\$gtee/],
    ['{"price":{"$gte":5,"x":1}}', /price.*"x"/],
    ['{"$gte":5}', /\$gte/],
    ['{"$or":{}}', /needs an array/],
    ['{"$and":[]}', /at least one/],
    ['{"price":{"$gt":null}}', /price/],
    ['{"__proto__":1}', /__proto__/],
    [`${'{"$not":'.repeat(40)}{}${'}'.repeat(40)}`, /deep/],
  ];

  it('refuses what is not a template, and says why', () => {
    for (const [json, message] of BAD) {
      expect(() => parseTemplate(json), json)
        .to.throw(message)
        .with.property('code', 'INVALID_QUERY');
    }
  });
});
