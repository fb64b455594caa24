// The lock on a data directory, between versions of Node, releases and containers.
import { readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { connect, defineType, openSpace } from 'tuplegrid';
import { contentsOf, newDirectory } from '../../storage/support/directories.js';
import { output } from '../../support/commands.js';
import { concurrently, owning } from '../../support/concurrently.js';
import { NODE_MAJORS, nodeOf } from '../../support/node-versions.js';
import { CLI, startProgram } from '../../support/processes.js';
import { BUILD_TIMEOUT_MS, RELEASES, buildOf } from '../../support/releases.js';
import { rejection, until } from '../../support/waiting.js';

const Thing = defineType('Thing', { id: 'id' });

/** Starts a node, and gives it with its `url`, or with none if it has refused to start. */
async function tryToServe(own, data, { command, before = [], cli = CLI, env }) {
  const program = own(
    startProgram([...before, cli, 'serve', '--port=0', `--data=${data}`], { command, env }),
  );
  const line = await program.nextLine().catch(() => undefined);
  return { ...program, url: line?.replace('listening ', '') };
}

async function expectToServe(own, data, how) {
  const node = await tryToServe(own, data, how);
  expect(node.url, node.stderr()).to.be.a('string');
  return node;
}

async function expectRefusal(own, data, how) {
  const node = await tryToServe(own, data, how);
  expect(node.url, `a second node, run as ${JSON.stringify(how)}`).to.equal(undefined);
  expect(node.stderr()).to.include('is in use by');
}

/** With no `flock` command, only the sockets and the `lock` file are left. */
const NO_FLOCK = { PATH: '/nonexistent' };

const namespaces = ['--user', '--map-root-user', '--net', '--pid', '--kill-child'];
const CONTAINED = { command: 'unshare', before: [...namespaces, process.execPath] };
const pidInside = ({ child: { pid } }) => Number(readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8'));

describe('the lock on a data directory', () => {
  const binaries = new Map();
  const releases = [];
  before(async function () {
    this.timeout(BUILD_TIMEOUT_MS);
    for (const major of NODE_MAJORS) binaries.set(major, await nodeOf(major));
    for (const version of Object.keys(RELEASES)) releases.push(await buildOf(version));
  });

  describe('between versions', () => {
    const cases = {};
    for (const major of NODE_MAJORS) {
      cases[`of a node on Node ${major} keeps out every release on every Node, until it is killed`] = async (
        own,
      ) => {
        const data = newDirectory();
        const link = join(newDirectory(), 'link');
        symlinkSync(data, link);
        const holder = await expectToServe(own, data, { command: binaries.get(major), env: NO_FLOCK });
        for (const command of binaries.values()) {
          for (const { cli } of [{ cli: CLI }, ...releases]) await expectRefusal(own, link, { command, cli });
        }
        await holder.stop('SIGKILL');
        await expectToServe(own, link, { command: binaries.get(major === 20 ? 24 : 20) });
      };

      cases[`of an earlier release on Node ${major} keeps out today's on every Node, even when frozen`] =
        async (own) => {
          for (const { cli } of releases) {
            const data = newDirectory();
            const holder = await expectToServe(own, data, { command: binaries.get(major), cli });
            holder.child.kill('SIGSTOP');
            for (const command of binaries.values()) await expectRefusal(own, data, { command });
            await holder.stop('SIGKILL');
            await expectToServe(own, data, { command: binaries.get(20) });
          }
        };
    }
    concurrently(cases, 3);
  });

  describe('between containers', () => {
    concurrently({
      async 'holds while its holder is frozen, and ends when that is killed'(own) {
        const data = newDirectory();
        const holder = await expectToServe(own, data, CONTAINED);
        process.kill(pidInside(holder), 'SIGSTOP');
        await expectRefusal(own, data, CONTAINED);
        await rejection(openSpace({ data }).then(own), 'STORAGE_ERROR');
        await holder.stop('SIGKILL');
        await expectToServe(own, data, CONTAINED);
      },

      async 'goes to one of several that start at once'(own) {
        const data = newDirectory();
        const nodes = await Promise.all([1, 2, 3].map(() => tryToServe(own, data, CONTAINED)));
        expect(nodes.filter(({ url }) => url)).to.have.length(1);
      },

      async 'holds against an earlier release, whichever starts first'(own) {
        for (const { cli } of releases) {
          for (const [first, second] of [
            [cli, CLI],
            [CLI, cli],
          ]) {
            const data = newDirectory();
            await expectToServe(own, data, { ...CONTAINED, cli: first });
            await expectRefusal(own, data, { ...CONTAINED, cli: second });
          }
        }
      },
    });
  });

  describe('that is taken from a frozen holder', () => {
    /** The successor comes and goes, and then the holder wakes. */
    async function expectHolderToStopWriting(own, how, succeed) {
      const data = newDirectory();
      const holder = await expectToServe(own, data, how);
      await own(await connect(holder.url)).write(Thing, { id: 'before' });
      holder.child.kill('SIGSTOP');
      await succeed(data);
      const left = contentsOf(data);

      holder.child.kill('SIGCONT');
      await rejection(own(await connect(holder.url)).write(Thing, { id: 'after' }), 'STORAGE_ERROR');
      await until(() => holder.stderr().includes('has taken the data directory over'));
      await holder.stop('SIGTERM');
      expect(contentsOf(data)).to.deep.equal(left);
      expect(await own(await openSpace({ data })).readMultiple(Thing, {})).to.deep.equal([{ id: 'before' }]);
    }

    concurrently({
      'by another container, where flock is missing, stops its writes': (own) =>
        expectHolderToStopWriting(own, { env: NO_FLOCK }, async (data) => {
          const successor = await expectToServe(own, data, CONTAINED);
          process.kill(pidInside(successor), 'SIGTERM');
          await successor.exited;
        }),
    });
  });

  it("of a frozen holder on Node 20 isn't taken by release 0.1.0 on Node 24, which refuses the format", () =>
    owning(async (own) => {
      const data = newDirectory();
      const holder = await expectToServe(own, data, { command: binaries.get(20) });
      await own(await connect(holder.url)).write(Thing, { id: 'before' });
      holder.child.kill('SIGSTOP');
      const left = contentsOf(data);
      const { cli } = await buildOf('0.1.0');
      const released = await tryToServe(own, data, { command: binaries.get(24), cli });
      expect(released.url).to.equal(undefined);
      // The libuv that Node 20 bundles pads the lock's name, which hides it from that release on Node 24. A build
      // of Node 20 that links to a newer libuv, as conda-forge's does, is refused before the format is read.
      const padsNames = (await output(binaries.get(20), ['-p', 'process.versions.uv'])).startsWith('1.46.');
      expect(released.stderr()).to.include(padsNames ? 'has the newer format 2' : 'is in use by');
      expect(contentsOf(data)).to.deep.equal(left);

      holder.child.kill('SIGCONT');
      const space = own(await connect(holder.url));
      await space.write(Thing, { id: 'after' });
      expect(await space.count(Thing, {})).to.equal(2);
    }));
});
