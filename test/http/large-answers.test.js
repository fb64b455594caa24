import { deepStrictEqual } from 'node:assert';
import { once } from 'node:events';
import { expect } from 'chai';
import { defineType } from 'tuplegrid';
import { jsonResult } from '../../dist/src/http/answer.js';
import { stringifyJson } from '../../dist/src/json/values.js';
import { rawPost, rawSocket, withNode } from './support.js';

const Item = defineType('Item', { id: 'id' });
const ITEMS = Array.from({ length: 10_000 }, (_, id) => ({ id, name: `žluťoučký ${id}`, at: new Date(id) }));
const TEXT = `${stringifyJson({ entries: ITEMS })}\n`;

describe('a large answer over HTTP', () => {
  const node = withNode();
  beforeEach(() => node.server.space.writeMultiple(Item, ITEMS));

  it('has the text and the length that one step would give', async () => {
    const { text, headers } = await node.http.send('POST /v1/types/Item/readMultiple', {});
    expect(text === TEXT).to.equal(true);
    expect(Number(headers['content-length'])).to.equal(Buffer.byteLength(TEXT));
  });

  it('gives all that a take has removed, in a transaction or not', async () => {
    const tx = await node.http.begin();
    expect((await tx.send('POST /v1/types/Item/takeMultiple', { template: {} })).text === TEXT).to.equal(
      true,
    );
    await tx.ok('POST /v1/abort');
    const { text } = await node.http.send('POST /v1/types/Item/takeMultiple', { template: {} });
    expect([text === TEXT, await node.server.space.count(Item, {})]).to.deep.equal([true, 0]);
  });

  it('comes whole before the answer to a pipelined request', async () => {
    const socket = await rawSocket(node.server.url);
    socket.write(
      rawPost('/v1/types/Item/readMultiple', {}) +
        rawPost('/v1/types/Item/count', {}, 'connection: close\r\n'),
    );
    const all = Buffer.concat(await socket.toArray()).toString();
    expect(all.includes(`\r\n\r\n${TEXT}HTTP/1.1 200`)).to.equal(true);
    expect(all.slice(-20)).to.include('{"count":10000}');
  });

  it('leaves the node serving when its caller hangs up half way', async () => {
    await node.server.space.write(Item, { id: 0, text: 'x'.repeat(12_000_000) });
    const socket = await rawSocket(node.server.url);
    socket.write(rawPost('/v1/types/Item/readMultiple', {}));
    await once(socket, 'data');
    socket.destroy();
    deepStrictEqual(await node.http.call('Item', 'count', {}), { count: ITEMS.length });
  });
});

describe('the making of a large answer', () => {
  it('gives way to other work', async () => {
    let [turns, done] = [0, false];
    const count = () => done || (turns++, setImmediate(count));
    count();
    await jsonResult({ entries: ITEMS }, new AbortController().signal).finally(() => (done = true));
    expect(turns).to.be.above(8);
  });

  it('stops when the caller has hung up', async () => {
    const caller = new AbortController();
    const answer = jsonResult({ entries: ITEMS }, caller.signal);
    caller.abort('hung up');
    expect(await answer.catch((reason) => reason)).to.equal('hung up');
  });
});
