import { expect } from 'chai';
import { connect, defineType, serve } from 'tuplegrid';
import { newDirectory } from '../storage/support/directories.js';
import { Faults } from '../storage/support/faults.js';
import { owning } from '../support/concurrently.js';
import { rejection, until } from '../support/waiting.js';
import { clientOf, withNode } from './support.js';

const Thing = defineType('Thing', { id: 'id' });
const TIMED = 'request_duration_seconds_count';

describe("a node's metrics", () => {
  const node = withNode();
  let space;
  beforeEach(async () => (space = await connect(node.server.url)));
  afterEach(() => space.close());

  it('count calls from sockets, from HTTP and from its own process, once each', async () => {
    const { http, server } = node;
    await space.write(Thing, { id: 1 });
    await server.space.write(Thing, { id: 2 });
    await http.call('Thing', 'write', { entry: { id: 3 } });
    await http.refused(409, 'ENTRY_EXISTS', 'POST /v1/types/Thing/write', {
      entry: { id: 3 },
      modifiers: 'WRITE_ONLY',
    });
    await (await space.begin()).readById(Thing, 1);
    await space.write(defineType('a"\nb', { id: 'id' }), { id: 1 });
    const expected = {
      'requests_total{kind="write"}': 5,
      'requests_total{kind="get"}': 1,
      'errors_total{code="ENTRY_EXISTS"}': 1,
      'http_requests_total{route="write",status="200"}': 1,
      'http_errors_total{code="ENTRY_EXISTS"}': 1,
      'entries{type="Thing"}': 3,
      'entries{type="a\\"\\nb"}': 1,
      'role{role="primary"}': 1,
      'role{role="backup"}': 0,
      transactions: 1,
      connections: 2,
    };
    for (const [series, value] of Object.entries(expected))
      expect(await http.metric(series), series).to.equal(value);
    expect(await http.metric('memory_bytes{area="heap"}')).to.be.above(1e6);
    const [{ usage }] = (await http.ok('GET /v1/cluster')).partitions;
    expect(usage.requests).to.equal(6);
    expect(usage.latency.counts.reduce((a, b) => a + b))
      .to.equal(await http.metric(TIMED))
      .and.be.above(0);
  });

  it('time a wait for a lock, but not a wait for an entry', async () => {
    expect(await space.take(Thing, {}, { timeout: 30 })).to.equal(null);
    expect(await node.http.metric(TIMED)).to.equal(0);
    await (await space.begin()).write(Thing, { id: 1 });
    await rejection(space.write(Thing, { id: 1 }, { timeout: 30 }), 'LOCK_TIMEOUT');
    expect(await node.http.metric('request_duration_seconds_sum')).to.be.above(0.025);
  });

  it('time only a sample of a burst', async () => {
    await Promise.all(Array.from({ length: 5000 }, (_, id) => space.readById(Thing, id)));
    expect(await node.http.metric('requests_total{kind="get"}')).to.equal(5000);
    expect(await node.http.metric(TIMED)).to.be.within(10, 2500);
  });
});

describe('a node whose disk has failed', () => {
  it("is alive, but isn't ready until the disk works again", () =>
    owning(async (own) => {
      const data = newDirectory();
      const faults = new Faults(data);
      const http = clientOf(own(await serve({ port: 0, data })).url);
      await http.ok('PUT /v1/types/Thing', { id: 'id' });
      expect(await http.ok('GET /readyz')).to.deep.equal({ ready: true, role: 'primary', reason: null });
      faults.fail('append', /log/, 1);
      faults.fail('open', /probe/);
      await http.refused(507, 'STORAGE_ERROR', 'POST /v1/types/Thing/write', { entry: { id: 1 } });
      const { status, json } = await http.send('GET /readyz');
      expect([status, json.reason]).to.deep.equal([503, 'Its disk takes no writes.']);
      await http.ok('GET /healthz');
      faults.mend();
      await until(async () => (await http.send('GET /readyz')).status === 200);
    }));
});
