import { expect } from 'chai';
import { connect } from 'tuplegrid';
import { freshType } from '../../support/backends.js';
import { owning } from '../../support/concurrently.js';
import { startEtcd } from '../../support/etcd.js';
import { startReplicated } from '../../support/replicated.js';

describe("a replicated node's log", () => {
  it('tells of its start and of what it recovered, and only the primary of a new type', () =>
    owning(async (own) => {
      const cluster = own(await startReplicated(own(await startEtcd()), { data: true }));
      const { primary, backup } = await cluster.settled();
      await own(await connect(primary.url)).write(freshType(), { id: 1 });
      await primary.logs('defined a type');
      await backup.stop('SIGKILL');
      await (await backup.start()).logs('"started"');

      const lines = backup
        .log()
        .split('\n')
        .slice(0, -1)
        .map((line) => JSON.parse(line));
      const last = (text) => lines.findLast(({ msg }) => msg === text);
      expect(last('started')).to.include({
        role: 'replicated',
        cluster: cluster.name,
        directory: backup.directory,
      });
      expect(last('recovered its data')).to.include({ types: 1, entries: 1 });
      expect(last('defined a type')).to.equal(undefined);
    }));
});
