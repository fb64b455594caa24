import { readFile, readdir } from 'node:fs/promises';
import { expect } from 'chai';
import { connect } from 'tuplegrid';
import { isRunning, scratchFolder, tuplegrid } from '../../support/commands.js';
import { concurrently } from '../../support/concurrently.js';
import { startDaemon } from '../../support/processes.js';
import { PATIENCE_MS, greet } from '../../support/replicated.js';
import { until } from '../../support/waiting.js';
import { Thing, idsIn } from './scenes.js';

async function startDev(own) {
  const { path } = own(await scratchFolder());
  const env = { ...process.env, TMPDIR: path, ETCD_NAME: 'meant for another', TUPLEGRID_TOKEN: 'likewise' };
  const dev = own(await startDaemon(['dev', '--port=0', '--partitions=1', '--backups=1'], { env }));
  const daemons = [];
  while (daemons.length < 4) {
    const [, url, pid] = /(\S+) +pid (\d+)/.exec(await dev.nextLine());
    daemons.push({ url, pid: Number(pid) });
  }
  const pids = daemons.map(({ pid }) => pid);
  const etcdPid = Number(await readFile(`/proc/${pids[3]}/task/${pids[3]}/children`, 'utf8'));
  pids.push(etcdPid);
  const remains = async () => [
    ...(await Promise.all(pids.map(isRunning))).filter(Boolean),
    ...(await readdir(path)),
  ];
  expect(await remains()).to.have.lengthOf(6);
  return { ...dev, daemons, pids, remains };
}

describe('tuplegrid dev --backups', () =>
  concurrently({
    async 'is ready when the backups are in sync, restarts a node that dies, and leaves nothing'(own) {
      const dev = await startDev(own);
      const answers = await Promise.all(dev.daemons.slice(0, 2).map(({ url }) => greet(url)));
      const views = answers.map(({ view }) => view.partitions[0]);
      expect(views.map(({ backups }) => backups.length)).to.deep.equal([1, 1]);
      const [{ primary }] = views;
      const space = own(await connect(dev.url, { connectTimeout: PATIENCE_MS }));
      await space.write(Thing, { id: 1 });
      process.kill(dev.daemons.find(({ url }) => url === primary).pid, 'SIGKILL');
      const [, pid] = await until(
        () => /It runs again at \S+ pid (\d+)/.exec(dev.stderr()),
        'a restart',
        PATIENCE_MS,
      );
      dev.pids.push(Number(pid));
      expect(await idsIn(space)).to.deep.equal([1]);
      expect(await dev.stop('SIGTERM')).to.deep.equal({ code: 0, signal: null });
      expect(await dev.remains()).to.deep.equal([]);
    },

    async 'leaves nothing when it is killed'(own) {
      const dev = await startDev(own);
      await dev.stop('SIGKILL');
      await until(async () => (await dev.remains()).length === 0);
    },

    async 'says how to install etcd'(own) {
      const { path } = own(await scratchFolder());
      const { status, stderr } = await tuplegrid(['dev', '--port=0', '--backups=1'], {
        env: { PATH: path, TMPDIR: path },
      });
      expect([status, await readdir(path)]).to.deep.equal([1, []]);
      expect(stderr).to.include('apt-get install etcd-server');
    },
  }));
