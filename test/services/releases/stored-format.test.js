// The directories and the replicated nodes of release 0.1.0, which knows only format 1, beside today's.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { connect, openSpace } from 'tuplegrid';
import { contentsOf, formatOf, newDirectory } from '../../storage/support/directories.js';
import { expectSample, writeSample } from '../../storage/support/sample.js';
import { withSpace } from '../../storage/support/damage.js';
import { run } from '../../support/commands.js';
import { concurrently } from '../../support/concurrently.js';
import { CLI, startDaemon } from '../../support/processes.js';
import { BUILD_TIMEOUT_MS, buildOf } from '../../support/releases.js';
import { greet } from '../../support/replicated.js';
import { Thing, onSharedEtcd, patient } from '../replication/scenes.js';

const LARGE = 2000;
const TOO_OLD = "its release can't read the log of a large transaction";

const writeLarge = (space, round) =>
  space.transaction((tx) =>
    tx.writeMultiple(
      Thing,
      Array.from({ length: LARGE }, (_, id) => ({ id, round })),
    ),
  );

describe('release 0.1.0', () => {
  let cli;
  before(async function () {
    this.timeout(BUILD_TIMEOUT_MS);
    ({ cli } = await buildOf('0.1.0'));
  });

  async function expectRefusal(data) {
    const before = contentsOf(data);
    const { status, stderr } = await run(process.execPath, [cli, 'serve', '--port=0', `--data=${data}`]);
    expect(stderr).to.include('has the newer format 2').and.include('No file was changed');
    expect(status).to.equal(1);
    expect(contentsOf(data)).to.deep.equal(before);
  }

  describe('with a data directory', () =>
    concurrently({
      async "refuses one that today's code has made"() {
        const data = newDirectory();
        await (await openSpace({ data })).close();
        await expectRefusal(data);
      },

      async "leaves one that today's code goes on with after a kill, and then refuses it"(own) {
        const data = newDirectory();
        const node = own(await startDaemon(['serve', '--port=0', `--data=${data}`], { cli }));
        const space = await connect(node.url);
        await writeSample(space);
        await writeLarge(space, 1).finally(() => space.close());
        await node.stop('SIGKILL');

        expect(await withSpace({ data }, (opened) => opened.count(Thing, { round: 1 }))).to.equal(LARGE);
        await expectRefusal(data);
        await withSpace({ data }, (opened) => writeLarge(opened, 2));
        await expectRefusal(data);
        await withSpace({ data }, async (opened) => {
          await expectSample(opened);
          expect(await opened.count(Thing, { round: 2 })).to.equal(LARGE);
        });
      },
    }));

  async function upgrade(cluster, node) {
    await node.stop('SIGTERM');
    node.cli = CLI;
    await node.start();
    await cluster.settled();
  }

  /** Makes the backup take over, and checks that it has the last large write. */
  async function expectBackupToHave(own, cluster, round) {
    await (await cluster.settled()).primary.stop('SIGTERM');
    const { primary } = await cluster.settled();
    expect(await own(await connect(primary.url)).count(Thing, { round })).to.equal(LARGE);
  }

  onSharedEtcd('in a replicated cluster', {
    async 'is upgraded with its directories, the backup first'({ own, start }) {
      const cluster = await start({ cli, data: true });
      const { primary, backup } = await cluster.settled();
      const write = async (round) => writeLarge(own(await patient(cluster)), round);
      await write(1);
      await upgrade(cluster, backup);
      await write(2);
      await upgrade(cluster, primary);
      expect(await own(await patient(cluster)).count(Thing, { round: 2 })).to.equal(LARGE);
      await write(3);
      await backup.stop('SIGKILL');
      await primary.stop('SIGKILL');
      for (const { directory } of cluster.nodes) {
        const log = readdirSync(directory).findLast((name) => name.endsWith('.log'));
        expect([log, 'tuplegrid.json'].map((name) => formatOf(join(directory, name)))).to.deep.equal([2, 2]);
      }
      await Promise.all(cluster.nodes.map((node) => node.start()));
      await expectBackupToHave(own, cluster, 3);
      expect(cluster.logs()).not.to.include(TOO_OLD);
    },

    async "follows today's primary until a large transaction, and then waits to be upgraded"({ own, start }) {
      const cluster = await start({ copies: 1, data: true });
      const [primary] = cluster.nodes;
      const space = own(await patient(cluster));
      await space.write(Thing, { id: 'copied' });
      const backup = await (await cluster.add(0, { cli })).start();
      await cluster.settled();
      await space.write(Thing, { id: 'shipped' });
      expect(primary.log()).not.to.include(TOO_OLD);

      await writeLarge(space, 1);
      await primary.logs(TOO_OLD);
      await space.write(Thing, { id: 'later' });
      expect(await greet(backup.url), backup.log()).to.include({ epoch: null });
      expect(backup.log()).not.to.include("doesn't fit");

      await upgrade(cluster, backup);
      await expectBackupToHave(own, cluster, 1);
    },
  });
});
