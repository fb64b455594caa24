import { readFileSync } from 'node:fs';
import SwaggerParser from '@apidevtools/swagger-parser';
import { expect } from 'chai';
import { withNode } from './support.js';

const MANUAL = readFileSync(new URL('../../docs/http.md', import.meta.url), 'utf8');

const BODIES = {
  template: {},
  entry: { id: 1 },
  entries: [{ id: 2 }],
  id: 'id',
  ids: [1],
  changes: { $set: { n: 1 } },
};

describe('the HTTP API', () => {
  const node = withNode();
  let description;
  let operations;
  beforeEach(async () => {
    description = await node.http.ok('GET /v1/openapi.json');
    operations = Object.entries(description.paths).flatMap(([path, methods]) =>
      Object.entries(methods).map(([method, operation]) => ({
        path,
        method: method.toUpperCase(),
        ...operation,
      })),
    );
  });

  it('has a valid OpenAPI 3.1 description', async () => {
    const validate = (api) => SwaggerParser.validate(structuredClone(api), { resolve: { external: false } });
    expect((await validate(description)).openapi).to.equal('3.1.0');
    expect(
      await validate({ ...description, paths: { '/x': { get: { bad: 1 } } } }).catch(() => 'refused'),
    ).to.equal('refused');
    expect(new Set(operations.map(({ operationId }) => operationId)).size).to.equal(operations.length);
  });

  it('serves each operation that it describes, and gives the fields that it promises', async () => {
    const { http } = node;
    await http.ok('PUT /v1/types/T', { id: 'id' });
    for (const { path, method, parameters, requestBody, responses } of operations) {
      const tx = await http.begin();
      const client = parameters.some((parameter) => parameter.in === 'header') ? tx : http;
      const required = requestBody?.content['application/json'].schema.required;
      const body = required && Object.fromEntries(required.map((name) => [name, BODIES[name]]));
      const line = `${method} ${path.replace('{type}', 'T').replace('{id}', encodeURIComponent(tx.id))}`;
      const answer = await client.ok(line, body);
      const promised = responses[200].content['application/json']?.schema?.required;
      if (promised) expect(answer, line).to.have.all.keys(promised);
      await tx.send('POST /v1/abort');
    }
  });

  it('has a manual that names every route and metric', async () => {
    for (const { path } of operations)
      expect(MANUAL).to.include(`${path.replace('/v1/types/{type}/', '`')}\``);
    const metrics = [...(await node.http.send('GET /metrics')).text.matchAll(/^# TYPE tuplegrid_(\w+)/gm)];
    const listed = [...MANUAL.split('## Metrics')[1].matchAll(/^\| `(\w+)`/gm)];
    expect(listed.map(([, name]) => name)).to.have.members(metrics.map(([, name]) => name));
  });
});
