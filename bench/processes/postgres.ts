/** Runs a private PostgreSQL server, on a loopback port and in a temporary directory. */
import { execFile, execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { promisify } from 'node:util';
import pg from 'pg';
import { freePort } from './free-ports.js';
import { until } from './until.js';

const DEBIAN_ROOT = '/usr/lib/postgresql';
const START_TIMEOUT_MS = 60_000;

/** The settings have the names that they have in postgresql.conf. */
export type PostgresSettings = Readonly<Record<string, string | number>>;

export interface DataDirectory {
  readonly path: string;
  /** These options make a child process run in the directory, as its owner. */
  readonly spawnOptions: { readonly cwd: string; readonly uid?: number; readonly gid?: number };
}

export interface PostgresProcess {
  /** The options with which a `pg` Client or Pool connects to it. */
  readonly config: pg.ClientConfig;
  readonly directory: DataDirectory;
  /** Ends the server without a checkpoint, and keeps its directory. */
  crash(): Promise<void>;
  /** Ends the server, and removes its directory. */
  stop(): Promise<void>;
}

/** Creates an empty database, and serves it on a free port. */
export async function startPostgresProcess(settings: PostgresSettings): Promise<PostgresProcess> {
  const directory = createDataDirectory();
  const flags = ['-U', 'postgres', '-A', 'trust', '-E', 'UTF8', '--no-locale', '--no-sync'];
  await runPostgresTool('initdb', directory, flags);
  return serveDataDirectory(directory, settings, await freePort());
}

/** PostgreSQL refuses to run as root, so root gives the directory to the user `nobody`. */
export function createDataDirectory(): DataDirectory {
  const path = mkdtempSync(join(tmpdir(), 'tuplegrid-postgres-'));
  if (process.getuid?.() !== 0) return { path, spawnOptions: { cwd: path } };
  const idOfNobody = (flag: string) => Number(execFileSync('id', [flag, 'nobody'], { encoding: 'utf8' }));
  const [uid, gid] = [idOfNobody('-u'), idOfNobody('-g')];
  chownSync(path, uid, gid);
  return { path, spawnOptions: { cwd: path, uid, gid } };
}

/** Runs one of PostgreSQL's programs, such as `initdb`, on a data directory. */
export async function runPostgresTool(
  name: string,
  directory: DataDirectory,
  flags: readonly string[],
): Promise<void> {
  await promisify(execFile)(findBinary(name), ['-D', directory.path, ...flags], directory.spawnOptions);
}

/** Starts a server on a directory that holds a database, and resolves when it accepts connections. */
export async function serveDataDirectory(
  directory: DataDirectory,
  settings: PostgresSettings,
  port: number,
): Promise<PostgresProcess> {
  const allSettings = { ...settings, port, listen_addresses: '127.0.0.1', unix_socket_directories: '' };
  const flags = Object.entries(allSettings).flatMap(([name, value]) => ['-c', `${name}=${value}`]);
  const server = spawn(findBinary('postgres'), ['-D', directory.path, ...flags], {
    ...directory.spawnOptions,
    stdio: ['ignore', 'ignore', 'pipe'],
  });
  let log = '';
  server.stderr.on('data', (chunk: Buffer) => (log = (log + chunk.toString()).slice(-4000)));
  const exited = once(server, 'close');
  // SIGQUIT asks for an immediate shutdown, which also ends the server's backend processes.
  const quit = () => void server.kill('SIGQUIT');
  process.on('exit', quit);

  async function crash(): Promise<void> {
    process.off('exit', quit);
    quit();
    await exited;
  }
  async function stop(): Promise<void> {
    await crash();
    rmSync(directory.path, { recursive: true, force: true });
  }

  const config = { host: '127.0.0.1', port, user: 'postgres', database: 'postgres' };
  function acceptsConnections(): Promise<boolean> {
    if (server.exitCode !== null) throw new Error(`PostgreSQL ended: ${log}`);
    const client = new pg.Client(config);
    return client.connect().then(
      () => client.end().then(() => true),
      () => false,
    );
  }
  try {
    await until(acceptsConnections, 'PostgreSQL to accept connections', START_TIMEOUT_MS);
  } catch (error) {
    await stop();
    throw error;
  }
  return { config, directory, crash, stop };
}

/** Debian keeps the server's programs off the PATH, in a folder for each version. The newest version is preferred. */
function findBinary(name: string): string {
  const versions = existsSync(DEBIAN_ROOT) ? readdirSync(DEBIAN_ROOT) : [];
  const folder = [
    ...versions.sort((a, b) => Number(b) - Number(a)).map((version) => join(DEBIAN_ROOT, version, 'bin')),
    ...(process.env.PATH?.split(delimiter) ?? []),
  ].find((candidate) => existsSync(join(candidate, 'initdb')));
  if (!folder) throw new Error("PostgreSQL's initdb was not found; install the postgresql package");
  return join(folder, name);
}
