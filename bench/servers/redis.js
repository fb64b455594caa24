// A Redis of the benchmark's own, and clients set up for speed.
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { freePorts } from '../../test/support/processes.js';

export const APPEND_ALWAYS = ['--appendonly', 'yes', '--appendfsync', 'always'];

const running = new Set();
process.on('exit', () => running.forEach(killGroup));

/** Redis forks to rewrite its log, so it has a process group of its own, which is ended whole. */
function killGroup(child) {
  if (running.delete(child)) process.kill(-child.pid, 'SIGKILL');
}

export function redisVersion() {
  const { stdout } = spawnSync('redis-server', ['--version'], { encoding: 'utf8' });
  const version = stdout?.match(/v=(\S+)/)?.[1];
  if (!version) throw new Error('redis-server is not on the PATH');
  return version;
}

/** Without `flags` it keeps nothing on disk. */
export async function startRedis(context, flags = []) {
  const [port] = await freePorts(1);
  const place = ['--bind', '127.0.0.1', '--port', String(port), '--dir', await context.directory()];
  // Only a row that runs Redis pays for loading its client.
  const { createClient } = await import('redis');

  async function connect() {
    const client = createClient({
      socket: { host: '127.0.0.1', port, reconnectStrategy: false },
      // By default each command has a timer. Commands of one tick are pipelined without being asked.
      commandOptions: { timeout: undefined },
      maintNotifications: 'disabled',
    });
    // A lost connection also rejects the commands on it, which is where it is reported.
    client.on('error', () => {});
    context.defer(() => client.isOpen && client.destroy());
    return client.connect();
  }

  async function start() {
    const stop = await launch(context, [...place, '--save', '', ...flags]);
    const client = await connect();
    async function info(section) {
      const lines = (await client.info(section)).split('\r\n').map((line) => line.split(':'));
      return Object.fromEntries(lines.map(([name, value]) => [name, Number(value)]));
    }
    return {
      client,
      connect,
      info,
      stop,
      restart: start,
      cpuUs: () => info('cpu').then((cpu) => 1e6 * (cpu.used_cpu_sys + cpu.used_cpu_user)),
      memory: () =>
        info('memory').then((used) => ({ live: used.used_memory, resident: used.used_memory_rss })),
    };
  }
  return start();
}

async function launch(context, args) {
  const child = spawn('redis-server', args, { stdio: ['ignore', 'pipe', 'inherit'], detached: true });
  await once(child, 'spawn');
  running.add(child);
  const exited = once(child, 'exit').then(() => running.delete(child));
  const stop = () => (killGroup(child), exited);
  context.defer(stop);
  const log = [];
  await new Promise((resolve, reject) => {
    createInterface({ input: child.stdout })
      .on('line', (line) => (line.includes('Ready to accept connections') ? resolve() : log.push(line)))
      .on('close', () => reject(new Error(`redis-server ended:\n${log.join('\n')}`)));
  });
  return stop;
}
