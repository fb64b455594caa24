import { expect } from 'chai';
import { launchChromium } from '../support/chromium.js';
import { owning } from '../support/concurrently.js';
import { openConsole } from '../support/console-page.js';
import { startEtcd } from '../support/etcd.js';
import { startServer } from '../support/processes.js';

describe('the console of a replicated cluster', () => {
  it('shows the roles from a backup, and follows a failover', () =>
    owning(async (own) => {
      const etcd = own(await startEtcd());
      const start = () => startServer('--partition', '0', '--partitions', '1', '--etcd', etcd.urls.join());
      const primary = own(await start());
      const backup = own(await start());
      const tab = own(await openConsole(own(await launchChromium()), backup.url));
      await tab.shows('#node', 'partition 0, backup');
      const [[, nodes]] = await tab.rowsOnce('#partitions', ([row]) => /^primary.*backup/.test(row[1]));
      expect(nodes).to.equal(`primary ${primary.url}backup ${backup.url}`);

      await primary.stop();
      await tab.shows('#node', 'partition 0, primary');
      await tab.rowsOnce('#partitions', ([row]) => row[1] === `primary ${backup.url}`);
    }));
});
