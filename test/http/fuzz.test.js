import { expect } from 'chai';
import fc from 'fast-check';
import { check } from '../support/properties.js';
import { rawPost, rawSocket, withNode } from './support.js';

const one = fc.constantFrom;
const WORDS = [
  'id',
  'n',
  'n.x',
  '',
  '__proto__',
  'constructor',
  '$gte',
  '$or',
  '$not',
  '$set',
  '$inc',
  '$bigint',
  '$date',
];
const { junk } = fc.letrec((tie) => ({
  junk: fc.oneof(
    { maxDepth: 3 },
    one(null, true, 0, 1, -1, 0.5, 1e300, '\ud800', 'asc', 'DIRTY_READ', 'EXCLUSIVE_READ_LOCK', ...WORDS),
    fc.array(tie('junk'), { maxLength: 3 }),
    fc.array(fc.tuple(one(...WORDS), tie('junk')), { maxLength: 3 }).map(Object.fromEntries),
  ),
}));
const VALID = {
  template: {},
  entry: { id: 1, n: 1 },
  entries: [{ id: 2 }],
  id: 'id',
  ids: [1],
  changes: { $inc: { n: 1 } },
};
const headerText = fc.string({ unit: fc.integer({ min: 32, max: 126 }).map(String.fromCharCode) });
const HEADERS = [
  'authorization',
  'origin',
  'host',
  'tuplegrid-transaction',
  'content-encoding',
  'content-type',
  'expect',
];

describe('a fuzzed HTTP port', () => {
  const node = withNode({ lockTimeout: 0 });
  let routes;
  beforeEach(async () => {
    await node.http.ok('PUT /v1/types/T', { id: 'id' });
    routes = Object.entries((await node.http.ok('GET /v1/openapi.json')).paths).flatMap(([path, methods]) =>
      Object.entries(methods).map(([method, { requestBody }]) => ({
        line: `${method.toUpperCase()} ${path.replace(/\{\w+\}/, 'T')}`,
        schema: requestBody?.content['application/json'].schema,
      })),
    );
  });

  async function expectServing() {
    expect(await node.http.metric('http_errors_total{code="INTERNAL_ERROR"}')).to.equal(undefined);
    await node.http.ok('PUT /v1/types/After', { id: 'id' });
    expect(await node.http.call('After', 'write', { entry: { id: 1 } })).to.deep.equal({ entry: { id: 1 } });
  }

  it('answers any values in the fields of a body', async () => {
    const request = one(...routes.filter(({ schema }) => schema)).chain(({ line, schema }) =>
      fc.tuple(one(...Object.keys(schema.properties)), junk).map(([field, value]) => {
        const body = {
          ...Object.fromEntries(schema.required.map((name) => [name, VALID[name]])),
          [field]: value,
        };
        return [line, body.timeout > 1 ? { ...body, timeout: 1 } : body];
      }),
    );
    const statuses = new Set();
    const property = fc.asyncProperty(request, async ([line, body]) => {
      const { status, json, text } = await node.http.send(line, body);
      statuses.add(status);
      expect(status, text).to.be.below(500);
      if (status !== 200) expect(json).to.include.keys('code', 'message', 'retryable');
    });
    await check(property, 500);
    expect([...statuses]).to.include.members([200, 400]);
    await expectServing();
  });

  it('answers any method, path, headers and bytes', async () => {
    const segment = fc.oneof(
      one('v1', 'types', 'transactions', 'T', 'take', '..', '%', '%00', ''),
      fc.webSegment(),
    );
    const line = fc.oneof(
      one(...routes.map((route) => route.line)),
      fc
        .tuple(
          one('GET', 'HEAD', 'POST', 'PUT', 'DELETE', 'OPTIONS'),
          one('/', '/v1/types/'),
          fc.array(segment, { maxLength: 3 }),
        )
        .map(([method, start, rest]) => `${method} ${start}${rest.join('/')}`),
    );
    const body = fc.oneof(fc.uint8Array(), fc.json(), one('', '['.repeat(50_000) + ']'.repeat(50_000)));
    const headers = fc.dictionary(one(...HEADERS), headerText, { maxKeys: 2 });
    const property = fc.asyncProperty(line, body, headers, async (line, body, headers) => {
      const { status, text } = await node.http.send(line, body, {
        ...headers,
        'content-length': Buffer.byteLength(body),
      });
      expect(status, text).to.be.below(500);
    });
    await check(property, 400);
    await expectServing();
  });

  it('answers or hangs up on damaged requests and noise', async () => {
    const whole = one(
      rawPost('/v1/types/T/write', { entry: { id: 1 } }),
      'POST /v1/types/T/count HTTP/1.1\r\nhost: localhost\r\ntransfer-encoding: chunked\r\n\r\n2\r\n{}\r\n0\r\n\r\n',
      'GET / HTTP/1.1\r\nhost: localhost\r\nconnection: upgrade\r\nupgrade: websocket\r\nsec-websocket-version: 13\r\n\r\n',
      'GET /metrics HTTP/1.0\r\n\r\n',
    );
    const edits = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { maxLength: 3 });
    const damaged = fc.tuple(whole, edits, fc.nat(400)).map(([text, changes, length]) => {
      const bytes = Buffer.from(text.repeat(2));
      for (const [at, byte] of changes) bytes[at % bytes.length] = byte;
      return bytes.subarray(0, length);
    });
    const property = fc.asyncProperty(fc.oneof(damaged, damaged, fc.uint8Array()), async (bytes) => {
      const socket = await rawSocket(node.server.url);
      let answer = '';
      socket.on('data', (chunk) => (answer += chunk)).end(bytes);
      await new Promise((resolve) => socket.once('close', resolve));
      expect(answer).not.to.match(/HTTP\/1\.1 5/);
    });
    await check(property, 300);
    await expectServing();
  });
});
