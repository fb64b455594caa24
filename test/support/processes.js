// Real `tuplegrid` processes on loopback ports of their own.
import { spawn } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';

export const CLI = fileURLToPath(new URL('../../dist/src/cli/main.js', import.meta.url));

const running = new Set();
process.on('exit', () => running.forEach((child) => child.kill('SIGKILL')));

/** Ports that are free now. They are below the range that the system hands out, so they stay free across a restart. */
export async function freePorts(count) {
  const ports = new Set();
  for (let tries = 0; ports.size < count; tries++) {
    if (tries > 1000) throw new Error('no free port was found');
    const port = randomInt(10_000, 32_000);
    const server = createServer().listen(port, '127.0.0.1');
    if (await once(server, 'listening').catch(() => false)) ports.add(port);
    await new Promise((resolve) => server.close(resolve));
  }
  return [...ports];
}

/** Starts a Node program, or with `command` another. `nextLine` reads its stdout, and fails with its stderr if it has ended. */
export function startProgram(args, { command = process.execPath, ...options } = {}) {
  const child = spawn(command, args, { stdio: ['pipe', 'pipe', 'pipe'], ...options });
  running.add(child);
  let stderr = '';
  child.stderr.on('data', (chunk) => (stderr += chunk));
  const exited = once(child, 'close').then(([code, signal]) => (running.delete(child), { code, signal }));
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  return {
    child,
    exited,
    stderr: () => stderr,
    async nextLine() {
      const { value, done } = await lines.next();
      if (!done) return value;
      throw new Error(`${args.join(' ')} ended with ${JSON.stringify(await exited)}: ${stderr}`);
    },
    stop(signal = 'SIGKILL') {
      child.kill(signal);
      return exited;
    },
  };
}

/** Runs `tuplegrid ...args` until it prints its ready line. `restart` starts it again with the same arguments. The option `cli` names another build of it. */
export async function startDaemon(args, options) {
  const program = startProgram([options?.cli ?? CLI, ...args], options);
  const url = (await program.nextLine()).replace(/^listening /, '');
  return { ...program, url, restart: () => startDaemon(args, options) };
}

/** One node that stands alone, on a port that it keeps across a restart. */
export async function startServer(...flags) {
  const [port] = await freePorts(1);
  return startDaemon(['serve', '--port', String(port), ...flags]);
}

/** A fixed cluster. A test that restarts a node puts the new one in `nodes`, so that `stop` ends it. */
export async function startCluster({ partitions = 3, managers = 0, flags = () => [] } = {}) {
  const urls = (await freePorts(partitions)).map((port) => `ws://127.0.0.1:${port}`);
  const nodes = await Promise.all(
    urls.map((_, index) =>
      startDaemon(['serve', '--partition', String(index), '--peers', urls.join(), ...flags(index)]),
    ),
  );
  const cluster = {
    urls,
    nodes,
    managers: await Promise.all(
      Array.from({ length: managers }, () => startDaemon(['manager', '--url', urls[0]])),
    ),
    stop: () => Promise.all([...cluster.nodes, ...cluster.managers].map((daemon) => daemon.stop())),
  };
  return cluster;
}
