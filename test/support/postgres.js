// A real PostgreSQL server, on a loopback port and in a directory of its own.
import { execFile, execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { promisify } from 'node:util';
import pg from 'pg';
import { freePorts } from './processes.js';
import { until } from './waiting.js';

const DEBIAN_ROOT = '/usr/lib/postgresql';

function findBinaries() {
  const versions = existsSync(DEBIAN_ROOT) ? readdirSync(DEBIAN_ROOT).sort((a, b) => b - a) : [];
  const found = [
    ...versions.map((version) => join(DEBIAN_ROOT, version, 'bin')),
    ...process.env.PATH.split(delimiter),
  ].find((directory) => existsSync(join(directory, 'initdb')));
  if (!found) throw new Error("PostgreSQL's initdb was not found; install the postgresql package");
  return found;
}

/** PostgreSQL refuses to run as root. */
function account() {
  if (process.getuid() !== 0) return {};
  const idOf = (flag) => Number(execFileSync('id', [flag, 'nobody'], { encoding: 'utf8' }));
  return { uid: idOf('-u'), gid: idOf('-g') };
}

/** `settings` are those of postgresql.conf. Gives `config`, for a pg Client or Pool, `stop`, `restart` and `clone`. */
export async function startPostgres(settings = {}) {
  const { directory, options } = newDirectory();
  const initdb = ['-D', directory, '-U', 'postgres', '-A', 'trust', '-E', 'UTF8', '--no-locale', '--no-sync'];
  await promisify(execFile)(join(findBinaries(), 'initdb'), initdb, options);
  return serveFrom({ directory, options }, settings, ...(await freePorts(1)));
}

function newDirectory() {
  const directory = mkdtempSync(join(tmpdir(), 'tuplegrid-postgres-'));
  const options = { ...account(), cwd: directory };
  if (options.uid !== undefined) chownSync(directory, options.uid, options.gid);
  return { directory, options };
}

async function serveFrom({ directory, options }, settings, port) {
  const binaries = findBinaries();
  const all = {
    max_prepared_transactions: 100,
    ...settings,
    port,
    listen_addresses: '127.0.0.1',
    unix_socket_directories: '',
  };
  const flags = Object.entries(all).flatMap(([name, value]) => ['-c', `${name}=${value}`]);
  const server = spawn(join(binaries, 'postgres'), ['-D', directory, ...flags], {
    ...options,
    stdio: ['ignore', 'ignore', 'pipe'],
  });
  let log = '';
  server.stderr.on('data', (chunk) => (log = (log + chunk).slice(-4000)));
  const exited = once(server, 'close');
  // An immediate shutdown, which takes its backends with it.
  const quit = () => server.kill('SIGQUIT');
  process.on('exit', quit);
  const crash = () => (process.off('exit', quit), quit(), exited);
  const stop = async () => {
    await crash();
    rmSync(directory, { recursive: true, force: true });
  };

  const config = { host: '127.0.0.1', port, user: 'postgres', database: 'postgres' };
  const accepts = () => {
    if (server.exitCode !== null) throw new Error(`PostgreSQL ended: ${log}`);
    const client = new pg.Client(config);
    return client.connect().then(
      () => client.end().then(() => true),
      () => false,
    );
  };
  try {
    await until(accepts, 'PostgreSQL to accept connections', 60_000);
  } catch (error) {
    await stop();
    throw error;
  }
  const postgres = {
    config,
    stop,
    /** Crashes it, and starts it again on the same port. */
    async restart() {
      await crash();
      Object.assign(postgres, await serveFrom({ directory, options }, settings, port));
    },
    /** Starts a physical copy of it on another port. */
    async clone() {
      const copy = newDirectory();
      const source = ['-h', config.host, '-p', String(port), '-U', config.user];
      const backup = [...source, '-D', copy.directory, '--checkpoint=fast', '--no-sync'];
      await promisify(execFile)(join(binaries, 'pg_basebackup'), backup, copy.options);
      return serveFrom(copy, settings, ...(await freePorts(1)));
    },
  };
  return postgres;
}
