import { expect } from 'chai';
import { defineType } from 'tuplegrid';
import { withNode } from './support.js';

const ITEMS = [1, 2, 3, 4].map((id) => ({ id, price: 10 * id, shop: id % 2 ? 'odd' : 'even' }));

describe('entries over HTTP', () => {
  const node = withNode({ limits: { frameBytes: 8192 } });
  let http;
  const call = (...args) => http.call('Item', ...args);
  beforeEach(async () => {
    ({ http } = node);
    await http.ok('PUT /v1/types/Item', { id: 'id', fields: { price: 'number' } });
    expect(await call('writeMultiple', { entries: ITEMS })).to.deep.equal({ entries: ITEMS });
  });

  it('are read', async () => {
    const template = { price: { $gte: 30 } };
    expect(await call('read', { template: { price: 20 } })).to.deep.equal({ entry: ITEMS[1] });
    expect(await call('readIfExists', { template: { price: 5 } })).to.deep.equal({ entry: null });
    expect(await call('readById', { id: 3 })).to.deep.equal({ entry: ITEMS[2] });
    expect(await call('readByIds', { ids: [1, '1'] })).to.deep.equal({ entries: [ITEMS[0], null] });
    const options = { orderBy: { price: 'desc' }, limit: 1, select: ['price'] };
    expect(await call('readMultiple', { template, ...options })).to.deep.equal({ entries: [{ price: 40 }] });
    expect(await call('count', { template })).to.deep.equal({ count: 2 });
    expect((await call('aggregate', { groupBy: 'shop', sum: 'price' })).rows).to.deep.equal([
      { group: 'even', count: 2, sum: 60 },
      { group: 'odd', count: 2, sum: 40 },
    ]);
  });

  it('are changed, taken and cleared', async () => {
    const change = { template: { shop: 'odd' }, changes: { $inc: { price: 1 } } };
    await http.refused(409, 'PRECONDITION_FAILED', 'POST /v1/types/Item/change', { ...change, expect: 1 });
    expect(await call('change', change)).to.deep.equal({ count: 2 });
    expect((await call('take', { template: { price: 11 } })).entry.id).to.equal(1);
    expect((await call('takeById', { id: 3 })).entry.price).to.equal(31);
    expect(await call('takeIfExists', { template: { id: 3 } })).to.deep.equal({ entry: null });
    const first = { template: {}, orderBy: { id: 'asc' }, limit: 1 };
    expect(await call('takeMultiple', first)).to.deep.equal({ entries: [ITEMS[1]] });
    expect(await call('clear', { template: {} })).to.deep.equal({ count: 1 });
    expect(await call('count')).to.deep.equal({ count: 0 });
  });

  it('keep large integers, dates and bytes', async () => {
    const rest = '"price":1,"at":{"$date":"2030-01-31T00:00:00.000Z"},"key":{"$bytes":"AQI="}';
    await call('write', `{"entry":{"id":9007199254740993,${rest}}}`);
    expect(await node.server.space.readById(defineType('Item', { id: 'id' }), 2n ** 53n + 1n)).to.deep.equal({
      id: 2n ** 53n + 1n,
      price: 1,
      at: new Date('2030-01-31'),
      key: Uint8Array.of(1, 2),
    });
    const { text } = await http.send('POST /v1/types/Item/read', {
      template: { at: { $gt: { $date: '2030-01-01' } } },
    });
    expect(text).to.equal(`{"entry":{"id":{"$bigint":"9007199254740993"},${rest}}}\n`);
  });

  it('have types that can be listed and extended, but not contradicted', async () => {
    const name = 'a/b ü?';
    const path = `/v1/types/${encodeURIComponent(name)}`;
    await http.ok(`PUT ${path}`, { id: 'key', autoId: true, routing: 'shop' });
    const { entry } = await http.ok(`POST ${path}/write`, { entry: { shop: 7 } });
    expect(await http.ok(`POST ${path}/readById`, { id: entry.key, routing: 7 })).to.deep.equal({ entry });
    await http.ok('PUT /v1/types/Item', { id: 'id', indexes: [{ on: 'shop' }] });
    await http.refused(409, 'TYPE_CONFLICT', 'PUT /v1/types/Item', { id: 'shop' });
    const { types } = await http.ok('GET /v1/types');
    expect(types.map((type) => [type.name, type.id, type.entries, type.indexes.length])).to.deep.equal([
      ['Item', 'id', 4, 1],
      [name, 'key', 1, 0],
    ]);
    expect(await http.ok(`GET ${path}`)).to.deep.equal(types[1]);
  });

  it('are left alone by a request that is wrong, which is told why', async () => {
    const item = 'POST /v1/types/Item';
    const cases = [
      [400, 'INVALID_ARGUMENT', `${item}/clear`, undefined, /needs the field "template"/],
      [400, 'INVALID_ARGUMENT', `${item}/takeMultiple`, {}, /needs the field "template"/],
      [400, 'INVALID_ARGUMENT', `${item}/take`, { templte: { id: 9 } }, /"templte" is not a field/],
      [400, 'INVALID_ARGUMENT', `${item}/take`, { template: null }, /template must be/],
      [400, 'INVALID_ARGUMENT', `${item}/take`, { timeout: '5' }, /timeout must be/],
      [400, 'INVALID_ARGUMENT', `${item}/take?id=9`, undefined, /query string/],
      [400, 'INVALID_ARGUMENT', `${item}/take`, 'id=9', /isn't JSON/],
      [400, 'INVALID_ARGUMENT', `${item}/take`, '[]', /JSON object/],
      [400, 'INVALID_ARGUMENT', `${item}/take`, Uint8Array.of(0x22, 0xff, 0x22), /UTF-8/],
      [400, 'INVALID_ARGUMENT', 'POST /v1/types/%ff/take', undefined, /percent-encoded/],
      [400, 'INVALID_QUERY', `${item}/clear`, { template: { id: { $near: 1 } } }, /\$near/],
      [400, 'INVALID_ENTRY', `${item}/write`, { entry: { id: 1, price: 'x' } }, /price/],
      [409, 'ENTRY_EXISTS', `${item}/write`, { entry: ITEMS[0], modifiers: 'WRITE_ONLY' }, /Item/],
      [404, 'NOT_FOUND', 'POST /v1/types/Iten/count', undefined, /no type "Iten"/],
      [404, 'NOT_FOUND', `${item}/constructor`, undefined, /openapi/],
      [405, 'METHOD_NOT_ALLOWED', 'GET /v1/types/Item/take', undefined, /only POST/],
      [413, 'LIMIT_EXCEEDED', `${item}/take`, ' '.repeat(8193), /frameBytes/],
      [
        413,
        'LIMIT_EXCEEDED',
        `${item}/take`,
        ' '.repeat(8193),
        /frameBytes/,
        { 'transfer-encoding': 'chunked' },
      ],
      [415, 'INVALID_ARGUMENT', `${item}/take`, '{}', /compressed/, { 'content-encoding': 'gzip' }],
    ];
    for (const [status, code, line, body, message, headers] of cases)
      expect((await http.refused(status, code, line, body, headers)).message).to.match(message);
    expect((await http.send('DELETE /v1/types/Item')).headers.allow).to.equal('GET, HEAD, PUT');
    expect((await call('readMultiple', { orderBy: { id: 'asc' } })).entries).to.deep.equal(ITEMS);
  });

  it("are still served when the node's program has closed its own handle", async () => {
    await node.server.space.close();
    expect(await call('count')).to.deep.equal({ count: 4 });
  });
});

describe('a body that would not fit in memory', () => {
  const node = withNode({ limits: { memoryBytes: 100_000_000 } });

  it('is refused before it is parsed', async () => {
    const body = `{"entries":[${'{},'.repeat(1_000_000)}{}]}`;
    const { message } = await node.http.refused(
      422,
      'LIMIT_EXCEEDED',
      'POST /v1/types/A/writeMultiple',
      body,
    );
    expect(message).to.include('memoryBytes');
  });
});
