import { expect } from 'chai';
import { connect, defineType, serve } from 'tuplegrid';
import { idsOn } from '../support/backends.js';
import { isRunning, tuplegrid } from '../support/commands.js';
import { concurrently } from '../support/concurrently.js';
import { startDaemon } from '../support/processes.js';
import { until } from '../support/waiting.js';

async function startDev(own, partitions, options) {
  const flags = partitions === 3 ? [] : [`--partitions=${partitions}`];
  const dev = own(await startDaemon(['dev', '--port=0', ...flags], options));
  const daemons = [];
  while (daemons.length <= partitions) {
    const [, url, pid] = /(ws:\S+) +pid (\d+)/.exec(await dev.nextLine());
    daemons.push({ url, pid: Number(pid) });
  }
  const survivors = async () =>
    (await Promise.all(daemons.map(({ pid }) => isRunning(pid)))).filter(Boolean).length;
  expect(await survivors()).to.equal(partitions + 1);
  return { ...dev, daemons, survivors };
}

describe('tuplegrid dev', () =>
  concurrently(
    {
      async 'runs three partitions and a manager, which status shows, until SIGTERM'(own) {
        const dev = await startDev(own, 3, { env: { ...process.env, TUPLEGRID_HOST: 'for one node only' } });
        const urls = dev.daemons.map(({ url }) => url);
        const space = own(await connect(dev.url, { manager: 'discover' }));
        const ids = [...idsOn(space, 0, 2), ...idsOn(space, 2)];
        await space.writeMultiple(
          defineType('Thing', { id: 'id' }),
          ids.map((id) => ({ id })),
        );
        await space.write(defineType('Other', { id: 'id' }), { id: ids[0] });

        expect(JSON.parse((await tuplegrid(['status', '--url', urls[1], '--json'])).stdout)).to.deep.equal({
          partitions: [3, 0, 1].map((entries, index) => ({
            index,
            primary: urls[index],
            backups: [],
            entries,
          })),
          managers: [urls[3]],
        });
        const { stdout } = await tuplegrid(['status'], { env: { TUPLEGRID_URL: dev.url } });
        expect(stdout).to.match(new RegExp(`partition 0 +${urls[0]} +3\n[^]*manager +${urls[3]}\n`));

        expect(await dev.stop('SIGTERM')).to.deep.equal({ code: 0, signal: null });
        expect(await dev.survivors()).to.equal(0);
      },

      async 'leaves nothing running after Ctrl-C, which signals its whole process group'(own) {
        const dev = await startDev(own, 1, { detached: true });
        process.kill(-dev.child.pid, 'SIGINT');
        expect(await dev.exited).to.deep.equal({ code: 0, signal: null });
        expect(await dev.survivors()).to.equal(0);
      },

      async 'leaves nothing running when it is killed'(own) {
        const dev = await startDev(own, 2);
        await dev.stop('SIGKILL');
        await until(async () => (await dev.survivors()) === 0);
      },

      async 'stops the rest, even one that is frozen, and says why, when a process dies'(own) {
        const dev = await startDev(own, 2);
        process.kill(dev.daemons[0].pid, 'SIGSTOP');
        process.kill(dev.daemons[1].pid, 'SIGKILL');
        expect((await dev.exited).code).to.equal(1);
        expect(dev.stderr()).to.include('partition 1 was killed by SIGKILL');
        expect(await dev.survivors()).to.equal(0);
      },

      async 'says which port is in use'(own) {
        const { port } = new URL(own(await serve({ port: 0 })).url);
        const { status, stdout, stderr } = await tuplegrid(['dev', '--partitions=1', `--port=${port}`]);
        expect([status, stdout]).to.deep.equal([1, '']);
        expect(stderr).to.include(`port ${port}: the port is in use`);
      },
    },
    2,
  ));
