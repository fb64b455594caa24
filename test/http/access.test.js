import { expect } from 'chai';
import { defineType } from 'tuplegrid';
import { until } from '../support/waiting.js';
import { clientOf, rawSocket, withNode } from './support.js';

const SHOP = 'https://shop.example';
const OPEN = ['/healthz', '/readyz', '/v1/openapi.json'];
const READS = ['read', 'readIfExists', 'readById', 'readByIds', 'readMultiple', 'count', 'aggregate'];

describe('HTTP on a node with tokens', () => {
  const node = withNode({ token: 'full-secret', readToken: 'read-secret', allowOrigin: SHOP });
  let reader;
  let routes;
  beforeEach(async () => {
    reader = node.http.with({ authorization: 'bearer read-secret' });
    await node.http.ok('PUT /v1/types/x', { id: 'id' });
    await node.http.call('x', 'write', { entry: { id: 1 } });
    routes = Object.entries((await node.http.ok('GET /v1/openapi.json')).paths).flatMap(([path, methods]) =>
      Object.keys(methods).map((method) => `${method.toUpperCase()} ${path.replace(/\{\w+\}/, 'x')}`),
    );
  });

  it('serves only its health and its description without one', async () => {
    const stranger = clientOf(node.server.url);
    for (const line of routes) {
      if (OPEN.includes(line.split(' ')[1])) {
        await stranger.ok(line);
        continue;
      }
      const { headers } = await stranger.refused(401, 'UNAUTHORIZED', line);
      expect(headers).to.include({ 'www-authenticate': 'Bearer', 'x-content-type-options': 'nosniff' });
      await stranger.refused(401, 'UNAUTHORIZED', `${line}?token=full-secret`);
      const wrong = await stranger.refused(401, 'UNAUTHORIZED', line, '', {
        authorization: 'Bearer full-secre',
      });
      expect(JSON.stringify(wrong)).not.to.include('secre');
    }
  });

  it('lets a read-only token read, and do nothing else', async () => {
    for (const line of routes) {
      if (line.startsWith('GET')) expect((await reader.send(line)).status, line).to.equal(200);
      else if (!READS.includes(line.split('/').at(-1)))
        await reader.refused(403, 'FORBIDDEN', line, { id: 1 });
    }
    for (const read of READS)
      await reader.call('x', read, { readById: { id: 1 }, readByIds: { ids: [1] } }[read]);
    await reader.refused(404, 'NOT_FOUND', 'POST /v1/types/y/count');
    const { secret } = await node.http.begin();
    await reader.refused(403, 'FORBIDDEN', 'POST /v1/types/x/read', {}, { 'tuplegrid-transaction': secret });
    expect(
      (await reader.ok('GET /v1/types')).types.map(({ name, entries }) => [name, entries]),
    ).to.deep.equal([['x', 1]]);
    expect((await reader.ok('GET /v1/cluster')).node.access).to.equal('read');
  });

  it("doesn't let a read-only caller that waits hold up a writer", async () => {
    const [{ space }, X] = [node.server, defineType('x', { id: 'id' })];
    await space.write(X, { id: 2 });
    const tx = await space.begin();
    await tx.write(X, { id: 2 });
    const read = reader.call('x', 'readByIds', { ids: [1, 2], timeout: 60_000 });
    await reader.untilMetric('waiters', 1);
    await space.write(X, { id: 1, changed: true }, { timeout: 0 });
    await tx.commit();
    expect((await read).entries).to.deep.equal([{ id: 1, changed: true }, { id: 2 }]);
  });

  it('answers pages of the allowed origin alone', async () => {
    const preflight = (origin) =>
      clientOf(node.server.url).send('OPTIONS /v1/begin', '', {
        origin,
        'access-control-request-method': 'POST',
      });
    const allowed = await preflight(SHOP);
    expect(allowed.status).to.equal(204);
    expect(allowed.headers['access-control-allow-headers']).to.match(/Authorization.*Tuplegrid-Transaction/);
    for (const { headers } of [allowed, await node.http.send('GET /nothing', '', { origin: SHOP })])
      expect(headers).to.include({ 'access-control-allow-origin': SHOP, vary: 'Origin' });
    for (const origin of ['https://other.example', 'null']) {
      const clear = node.http.send('POST /v1/types/x/clear', { template: {} }, { origin });
      for (const { status, headers } of [await preflight(origin), await clear])
        expect([status, headers['access-control-allow-origin']]).to.deep.equal([403, undefined]);
    }
    expect(await node.http.call('x', 'count')).to.deep.equal({ count: 1 });
  });

  it("puts none of the caller's text in a header", async () => {
    const own = { host: 'marker.example', origin: 'http://marker.example' };
    for (const line of ['GET /marker', 'PUT /v1/types/marker%0d%0a', 'GET /v1/transactions/marker'])
      expect(JSON.stringify((await node.http.send(line, '', own)).headers)).not.to.include('marker');
  });
});

describe('HTTP on a node with no token', () => {
  const node = withNode({ limits: { connections: 2 } });

  it('refuses a foreign Host', () =>
    node.http.refused(403, 'FORBIDDEN', 'GET /v1/types', '', { host: 'other.example' }));

  it('turns away connections past the limit, but still says that it is alive', async () => {
    const sockets = [await rawSocket(node.server.url), await rawSocket(node.server.url)];
    expect((await node.http.refused(503, 'LIMIT_EXCEEDED', 'GET /v1/types')).retryable).to.equal(true);
    await node.http.ok('GET /healthz');
    for (const socket of sockets) socket.destroy();
    await until(async () => (await node.http.send('GET /v1/types')).status === 200);
  });
});
