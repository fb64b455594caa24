import { expect } from 'chai';
import { clientOf } from '../http/support.js';
import { owning } from '../support/concurrently.js';
import { startEtcd } from '../support/etcd.js';
import { startDaemon } from '../support/processes.js';
import { until } from '../support/waiting.js';

describe('HTTP on a replicated cluster', () => {
  let etcd;
  before(async () => (etcd = await startEtcd()));
  after(() => etcd?.stop());

  async function start(own, cluster, ...flags) {
    const place = ['--partition', '0', '--partitions', '1', '--cluster', cluster];
    const node = own(
      await startDaemon(['serve', '--port', '0', '--etcd', etcd.urls.join(), ...place, ...flags]),
    );
    const http = clientOf(node.url);
    const readiness = (pattern) =>
      until(async () => {
        const { status, json } = await http.send('GET /readyz');
        return pattern.test(`${status} ${json.role} ${json.reason}`);
      }, String(pattern));
    return { ...node, http, readiness };
  }

  it('is served by a backup, before and after it takes over', () =>
    owning(async (own) => {
      const primary = await start(own, 'pair', '--min-copies', '2');
      await primary.readiness(/^503 primary Too few copies/);
      const { http, url, readiness } = await start(own, 'pair');
      await Promise.all([readiness(/^200 backup/), primary.readiness(/^200 primary/)]);
      await http.ok('PUT /v1/types/Job', { id: 'id' });
      const tx = await http.begin();
      await tx.call('Job', 'write', { entry: { id: 1 } });
      await tx.ok('POST /v1/commit');
      const { node, partitions } = await http.ok('GET /v1/cluster');
      expect(node).to.include({ url, role: 'backup' });
      expect(partitions[0]).to.deep.include({ primary: primary.url, backups: [url], entries: 1 });
      expect(partitions[0].usage.requests).to.equal(2);
      expect(await http.metric('entries{type="Job"}')).to.equal(1);

      const poll = http.call('Job', 'take', { template: { id: 2 }, timeout: 60_000 });
      await primary.http.untilMetric('waiters', 1);
      await primary.stop('SIGTERM');
      await readiness(/^200 primary/);
      await http.call('Job', 'write', { entry: { id: 2 } });
      expect(await poll).to.deep.equal({ entry: { id: 2 } });
    }));

  it("isn't ready on a partition whose only whole copy is gone", () =>
    owning(async (own) => {
      const primary = await start(own, 'stranded');
      await primary.http.ok('PUT /v1/types/Job', { id: 'id' });
      await primary.stop('SIGKILL');
      const { http, readiness } = await start(own, 'stranded');
      await readiness(/^503 catching-up Its partition has no primary/);
      await http.ok('GET /healthz');
      expect((await http.ok('GET /v1/cluster')).partitions[0].error).to.be.a('string');
    }));

  it("isn't ready without etcd", () =>
    owning(async (own) => {
      const [primary, backup] = [await start(own, 'alone'), await start(own, 'alone')];
      await backup.readiness(/^200 backup/);
      await etcd.members[0].stop();
      await Promise.all([primary, backup].map(({ readiness }) => readiness(/^503 .* lost touch with etcd/)));
    }));
});
