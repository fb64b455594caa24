import { spawnSync } from 'node:child_process';
import { expect } from 'chai';
import { connect, defineType, openSpace } from 'tuplegrid';
import { owning } from '../support/concurrently.js';
import { startServer } from '../support/processes.js';
import { copyOf, newDirectory } from '../storage/support/directories.js';
import { untilAccepted } from '../storage/support/faults.js';

const Thing = defineType('Thing', { id: 'id', fifo: true });
const allIn = (space) => space.readMultiple(Thing, {});

describe("a server under a real limit on a file's size", () => {
  it('refuses changes until it is lifted, and none that it refused comes back', () =>
    owning(async (own) => {
      const data = newDirectory();
      const server = own(await startServer('--data', data));
      // This is `ulimit -f` for a process that is already running.
      const limit = (bytes) =>
        expect(spawnSync('prlimit', [`--pid=${server.child.pid}`, `--fsize=${bytes}:`]).status).to.equal(0);
      const space = own(await connect(server.url));
      limit(50_000);
      const acknowledged = [];
      for (let id = 0; id < 100; id += 10) {
        const writes = Array.from({ length: 10 }, (_, at) =>
          space.write(Thing, { id: id + at, text: 'x'.repeat(1000) }),
        );
        for (const { value, reason } of await Promise.allSettled(writes)) {
          if (value) acknowledged.push(value);
          else expect(`${reason.code} ${reason.message}`).to.match(/^STORAGE_ERROR .*EFBIG/);
        }
      }
      expect(acknowledged.length).to.be.within(40, 49);
      expect(await allIn(space)).to.deep.equal(acknowledged);
      expect(await allIn(own(await openSpace({ data: copyOf(data) })))).to.deep.equal(acknowledged);
      limit('unlimited');
      await untilAccepted(() => space.write(Thing, { id: 'after' }));
      await server.stop('SIGKILL');
      expect(server.stderr())
        .to.include('the disk failed a write')
        .and.include('the disk takes writes again');
      expect(await allIn(own(await openSpace({ data })))).to.deep.equal([...acknowledged, { id: 'after' }]);
    }));
});
