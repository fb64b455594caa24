// Programs and nodes of each earlier release, beside today's nodes.
import { copyFile, readFile, rename } from 'node:fs/promises';
import { join } from 'node:path';
import { expect } from 'chai';
import * as today from 'tuplegrid';
import { idsOn } from '../../support/backends.js';
import { run, scratchFolder } from '../../support/commands.js';
import { concurrently } from '../../support/concurrently.js';
import { CLI, freePorts, startDaemon } from '../../support/processes.js';
import { BUILD_TIMEOUT_MS, RELEASES, buildOf } from '../../support/releases.js';
import { until } from '../../support/waiting.js';

/** Fewer than this would mean that the release's suites were not all found. */
const LEAST_TESTS = 200;

/** A fixed cluster with a node of each of these builds. Its URLs end in a slash, which releases spell differently. */
async function startNodes(own, clis, flags = () => []) {
  const urls = (await freePorts(clis.length)).map((port) => `ws://127.0.0.1:${port}/grid/`);
  const start = async (cli, at) =>
    own(await startDaemon(['serve', `--partition=${at}`, `--peers=${urls}`, ...flags(at)], { cli }));
  return { urls, start, nodes: await Promise.all(clis.map(start)) };
}

for (const version of Object.keys(RELEASES)) {
  describe(`a client of release ${version}`, () => {
    let release;
    before(async function () {
      this.timeout(BUILD_TIMEOUT_MS);
      release = await buildOf(version);
      const support = join(release.root, 'test/support');
      await rename(join(support, 'backends.js'), join(support, 'released-backends.js'));
      await copyFile(new URL('given-backend.js', import.meta.url), join(support, 'backends.js'));
    });

    /** Runs the release's contract and composition suites, as they were then. */
    async function expectSuitesToPass(name, url, options) {
      const report = join(release.root, `${name}.json`);
      const args = [
        ...['node_modules/mocha/bin/mocha.js', '--no-config', '--timeout=30000', '--exit'],
        ...['--reporter=json', `--reporter-option=output=${report}`, `--fgrep=, on ${name}`],
        'test/{contract,composition}/*.test.js',
      ];
      const env = { GIVEN_BACKEND: JSON.stringify({ name, url, options }) };
      const { status, stderr } = await run(process.execPath, args, { cwd: release.root, env });
      const { stats, failures } = JSON.parse(await readFile(report, 'utf8').catch(() => expect.fail(stderr)));
      expect(failures.map(({ fullTitle, err }) => `${fullTitle}: ${err.message}`)).to.deep.equal([]);
      expect(stats.passes).to.be.at.least(LEAST_TESTS);
      expect(status, stderr).to.equal(0);
    }

    concurrently(
      {
        async "passes its own suites against today's server"(own) {
          await expectSuitesToPass('a server', own(await startDaemon(['serve', '--port=0'])).url);
        },

        async "passes them against three partitions and a manager of today's"(own) {
          const { urls } = await startNodes(own, [CLI, CLI, CLI]);
          const manager = own(await startDaemon(['manager', `--url=${urls[0]}`]));
          await expectSuitesToPass('a cluster', urls[1], { manager: manager.url });
        },

        async 'passes them against a cluster that is partly upgraded'(own) {
          const { urls } = await startNodes(own, [CLI, release.cli, CLI]);
          await expectSuitesToPass('a mixed cluster', urls[1]);
        },

        async "shares a cluster with today's client while that is upgraded node by node"(own) {
          const { path } = own(await scratchFolder());
          const clis = [release.cli, release.cli, release.cli];
          const { urls, nodes, start } = await startNodes(own, clis, (at) => [`--data=${path}/${at}`]);
          const manager = own(await startDaemon(['manager', `--url=${urls[0]}`], { cli: release.cli }));
          const clients = [];
          for (const { connect, defineType } of [await release.load('client.js'), today]) {
            const space = own(await connect(urls, { manager: manager.url }));
            clients.push({ space, Account: defineType('Account', { id: 'id' }) });
          }
          const ids = [0, 1, 2].flatMap((partition) => idsOn(clients[0].space, partition));
          const accounts = ids.map((id) => ({ id, balance: 0 }));
          await clients[0].space.writeMultiple(clients[0].Account, accounts);

          let transfers = 0;
          for (const upgraded of [undefined, 1, 0, 2]) {
            if (upgraded !== undefined) {
              await nodes[upgraded].stop('SIGTERM');
              await start(CLI, upgraded);
            }
            for (const { space, Account } of clients) {
              await until(() => space.transactions().catch(() => false));
              await space.transaction(async (tx) => {
                for (const [at, balance] of [-3, 1, 2].entries())
                  await tx.change(Account, { id: ids[at] }, { $inc: { balance } }, { expect: 1 });
              });
              transfers++;
              const balances = (await space.readByIds(Account, ids)).map(({ balance }) => balance);
              expect(balances).to.deep.equal([-3 * transfers, transfers, 2 * transfers]);
            }
          }
        },
      },
      3,
    );
  });
}
