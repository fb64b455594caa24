/**
 * Runs a one-member etcd in a temporary directory, given its client and peer URLs. It ends etcd and removes
 * the directory when it is signalled, or when the process that forked it has gone, however that went.
 */
import { spawn } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

const START_TIMEOUT_MS = 60_000;
const HOW_TO_INSTALL =
  'backups need etcd, which is not on the PATH. Install it with `apt-get install etcd-server` or `brew install etcd`.';

async function run(url: string, peerUrl: string): Promise<void> {
  let stopping = false;
  const stop = (): void => void ((stopping = true), etcd.kill('SIGKILL'));
  process.on('SIGTERM', stop).on('SIGINT', stop).on('disconnect', stop);
  // A write to stdout or stderr fails if the parent process has gone.
  for (const stream of [process.stdout, process.stderr]) stream.on('error', stop);

  const directory = mkdtempSync(join(tmpdir(), 'tuplegrid-etcd-'));
  const settings = {
    name: 'dev',
    'data-dir': directory,
    'listen-client-urls': url,
    'advertise-client-urls': url,
    'listen-peer-urls': peerUrl,
    'initial-advertise-peer-urls': peerUrl,
    'initial-cluster': `dev=${peerUrl}`,
    'auto-compaction-retention': '1h',
  };
  const etcd = spawn(
    'etcd',
    Object.entries(settings).map(([name, value]) => `--${name}=${value}`),
    {
      stdio: ['ignore', 'ignore', 'pipe'],
      // Settings meant for another etcd must not reach this one.
      env: Object.fromEntries(
        Object.entries(process.env).filter(([name]) => !/^ETCD_(?!UNSUPPORTED_ARCH)/.test(name)),
      ),
    },
  );
  let stderrTail = '';
  etcd.stderr.on('data', (chunk: Buffer) => (stderrTail = (stderrTail + chunk.toString()).slice(-2000)));
  etcd.on('error', ({ code, message }: NodeJS.ErrnoException) => {
    stderrTail = code === 'ENOENT' ? HOW_TO_INSTALL : message;
  });
  etcd.on('close', (_, signal) => {
    rmSync(directory, { recursive: true, force: true });
    const cause = signal ? `etcd was killed by ${signal}.` : stderrTail.trim().split('\n').at(-1);
    if (!stopping) console.error(`tuplegrid: ${cause} (UNAVAILABLE)`);
    process.exit(stopping ? 0 : 1);
  });

  for (const end = performance.now() + START_TIMEOUT_MS; !(await isHealthy(url)); await sleep(50)) {
    if (performance.now() < end) continue;
    console.error(`tuplegrid: etcd isn't serving after ${START_TIMEOUT_MS} ms. (UNAVAILABLE)`);
    return stop();
  }
  console.log(`listening ${url}`);
}

async function isHealthy(url: string): Promise<boolean> {
  const response = await fetch(`${url}/health`, { signal: AbortSignal.timeout(2000) }).catch(() => undefined);
  return response?.ok ?? false;
}

if (process.connected) await run(process.argv[2]!, process.argv[3]!);
