/** Runs a private Redis server, and connects clients that are set up for speed. */
import { type ChildProcess, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import type { RedisClientType } from 'redis';
import type { MeasuredServer } from '../measure/contender.js';
import type { Context } from '../measure/context.js';
import { freePort } from '../processes/free-ports.js';

/** With these flags, Redis syncs each change to its append-only file before it replies. */
export const APPEND_ALWAYS = ['--appendonly', 'yes', '--appendfsync', 'always'];

export interface RedisServer extends MeasuredServer {
  /** The connection that workers share, unless they need one each. */
  readonly client: RedisClientType;
  /** Opens another connection. */
  connect(): Promise<RedisClientType>;
  /** Has the allocator give back its free pages, and returns the resident memory, which may be 100 ms old. */
  residentBytes(): Promise<number>;
  /** Tells whether a rewrite of the append-only file is in progress. */
  isRewritingLog(): Promise<boolean>;
  /** Sends SIGKILL, and waits for the process to end. */
  kill(): Promise<unknown>;
  /** Starts a new process on the same port and directory. The caller kills this one first. */
  restart(): Promise<RedisServer>;
}

const running = new Set<ChildProcess>();
process.on('exit', () => running.forEach(killGroup));

/** Redis forks to rewrite its log, so it runs in a process group of its own, and the whole group is killed. */
function killGroup(child: ChildProcess): void {
  if (running.delete(child) && child.pid) process.kill(-child.pid, 'SIGKILL');
}

export function redisVersion(): string {
  const { stdout, error } = spawnSync('redis-server', ['--version'], { encoding: 'utf8' });
  const version = error ? undefined : /v=(\S+)/.exec(stdout)?.[1];
  if (!version) throw new Error('redis-server is not on the PATH');
  return version;
}

/** Without `flags`, the server keeps nothing on disk. */
export async function startRedis(context: Context, flags: readonly string[] = []): Promise<RedisServer> {
  const port = await freePort();
  const location = ['--bind', '127.0.0.1', '--port', String(port), '--dir', await context.directory()];
  // Only a row that runs Redis pays for loading its client.
  const { createClient } = await import('redis');

  async function connect(): Promise<RedisClientType> {
    const client: RedisClientType = createClient({
      socket: { host: '127.0.0.1', port, reconnectStrategy: false },
      // This turns off the timer that each command has by default. The client pipelines without being asked to.
      commandOptions: { timeout: undefined },
      maintNotifications: 'disabled',
    });
    // A lost connection also rejects the commands on it, which is where it is reported.
    client.on('error', () => {});
    context.defer(() => client.isOpen && client.destroy());
    return client.connect();
  }

  async function start(): Promise<RedisServer> {
    const kill = await spawnRedis(context, [...location, '--save', '', ...flags]);
    const client = await connect();
    return {
      client,
      connect,
      kill,
      restart: start,
      async cpuUs() {
        const field = await readInfo(client, 'cpu');
        return 1e6 * (field('used_cpu_sys') + field('used_cpu_user'));
      },
      async residentBytes() {
        await client.sendCommand(['MEMORY', 'PURGE']);
        const field = await readInfo(client, 'memory');
        return field('used_memory_rss');
      },
      async isRewritingLog() {
        const field = await readInfo(client, 'persistence');
        return field('aof_rewrite_in_progress') > 0;
      },
    };
  }
  return start();
}

/** Reads a section of INFO, and returns a function that looks up its numeric fields. */
async function readInfo(client: RedisClientType, section: string): Promise<(name: string) => number> {
  const fields = (await client.info(section)).split('\r\n').map((line) => line.split(':'));
  return (wanted) => Number(fields.find(([name]) => name === wanted)?.[1]);
}

/** Resolves when the server accepts connections, with a function that kills it. */
async function spawnRedis(context: Context, args: readonly string[]): Promise<() => Promise<unknown>> {
  const child = spawn('redis-server', args, { stdio: ['ignore', 'pipe', 'inherit'], detached: true });
  await once(child, 'spawn');
  running.add(child);
  const exited = once(child, 'exit').then(() => running.delete(child));
  function kill(): Promise<unknown> {
    killGroup(child);
    return exited;
  }
  context.defer(kill);
  const log: string[] = [];
  await new Promise<void>((resolve, reject) => {
    createInterface({ input: child.stdout })
      .on('line', (line) => (line.includes('Ready to accept connections') ? resolve() : log.push(line)))
      .on('close', () => reject(new Error(`redis-server ended:\n${log.join('\n')}`)));
  });
  return kill;
}
