// A private etcd, from Debian's etcd-server, on loopback ports of its own.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { freePorts } from './processes.js';
import { until } from './waiting.js';

const running = new Set();
process.on('exit', () => running.forEach((child) => child.kill('SIGKILL')));

/** Each member has `url`, `child`, `stop(signal)` and `start()`, which keeps its data. */
export async function startEtcd({ members: count = 1, scheme = 'http', flags = [] } = {}) {
  const directory = await mkdtemp(join(tmpdir(), 'tuplegrid-etcd-'));
  const ports = await freePorts(2 * count);
  const peerUrl = (index) => `http://127.0.0.1:${ports[count + index]}`;
  const all = Array.from({ length: count }, (_, index) => `m${index}=${peerUrl(index)}`).join();
  const members = Array.from({ length: count }, (_, index) => {
    const url = `${scheme}://127.0.0.1:${ports[index]}`;
    return member(url, [
      ...['--name', `m${index}`, '--data-dir', join(directory, `m${index}`), '--initial-cluster', all],
      ...['--listen-client-urls', url, '--advertise-client-urls', url],
      ...['--listen-peer-urls', peerUrl(index), '--initial-advertise-peer-urls', peerUrl(index)],
      ...flags,
    ]);
  });
  const stop = async () => {
    await Promise.all(members.map((each) => each.stop()));
    await rm(directory, { recursive: true, force: true });
  };
  await Promise.all(members.map((each) => each.start())).catch((error) =>
    stop().then(() => Promise.reject(error)),
  );
  return { urls: members.map(({ url }) => url), members, directory, stop };
}

function member(url, args) {
  let exited = Promise.resolve();
  return {
    url,
    child: undefined,
    /** Resolves when it serves, which takes a quorum. */
    async start() {
      const child = (this.child = spawn('etcd', args, { stdio: ['ignore', 'ignore', 'pipe'] }));
      let log = '';
      child.stderr.on('data', (chunk) => (log = (log + chunk).slice(-20_000)));
      await once(child, 'spawn').catch((cause) => {
        throw new Error("can't run etcd; install it with: apt-get install etcd-server", { cause });
      });
      running.add(child);
      exited = once(child, 'close').then(() => running.delete(child));
      await until(
        () => log.includes('ready to serve client requests') || !running.has(child),
        'etcd',
        60_000,
      );
      if (!running.has(child)) throw new Error(`etcd has ended: ${log}`);
    },
    stop(signal = 'SIGKILL') {
      this.child?.kill(signal);
      return exited;
    },
  };
}
