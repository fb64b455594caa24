/** Runs a private PostgreSQL server. Like the other contenders, it never waits for the disk. */
import { readFileSync } from 'node:fs';
import type { Client } from 'pg';
import type { MeasuredServer } from '../measure/contender.js';
import type { Context } from '../measure/context.js';
import { sum } from '../measure/statistics.js';

const SETTINGS = {
  fsync: 'off',
  synchronous_commit: 'off',
  full_page_writes: 'off',
  wal_level: 'minimal',
  max_wal_senders: 0,
  shared_buffers: '256MB',
  max_connections: 100,
  max_prepared_transactions: 100,
};

export interface PostgresServer extends MeasuredServer {
  /** Opens a connection in pipeline mode. */
  connect(): Promise<Client>;
  version(): Promise<string>;
}

export async function startPostgres(context: Context): Promise<PostgresServer> {
  // Only a row that runs PostgreSQL pays for loading its client.
  const [{ default: pg }, { startPostgresProcess }] = await Promise.all([
    import('pg'),
    import('../processes/postgres.js'),
  ]);
  const starting = startPostgresProcess(SETTINGS);
  // The cleanup is registered at once, so that an interruption during initdb doesn't leave a server running.
  context.defer(() =>
    starting.then(
      ({ stop }) => stop(),
      () => {},
    ),
  );
  const { config } = await starting;

  async function connect(): Promise<Client> {
    const client = new pg.Client({ ...config, ssl: false, pipeline: true });
    // A lost connection also rejects the queries on it, which is where it is reported.
    client.on('error', () => {});
    await client.connect();
    context.defer(() => client.connection.stream.destroy());
    return client;
  }

  const monitor = await connect();
  /** A process that has ended keeps its last reading here, so that the total never falls. */
  const cpuUsByPid = new Map<number, number>();
  return {
    connect,
    async version() {
      const { rows } = await monitor.query<{ server_version: string }>('SHOW server_version');
      return rows[0]?.server_version.split(' ')[0] ?? 'unknown';
    },
    /** The time is summed over the server's processes. It is NaN on any system but Linux. */
    async cpuUs() {
      const { rows } = await monitor.query<{ pid: number }>(
        'SELECT pid FROM pg_stat_activity WHERE pid <> pg_backend_pid()',
      );
      for (const { pid } of rows) {
        const us = cpuUsOf(pid);
        if (us !== undefined) cpuUsByPid.set(pid, us);
      }
      return cpuUsByPid.size === 0 ? NaN : sum([...cpuUsByPid.values()]);
    },
  };
}

/** Returns undefined if the process has ended, or if the system has no /proc. */
function cpuUsOf(pid: number): number | undefined {
  try {
    return parseInt(readFileSync(`/proc/${pid}/schedstat`, 'utf8')) / 1000;
  } catch (error) {
    const code = error instanceof Error && 'code' in error ? error.code : undefined;
    if (code === 'ENOENT' || code === 'ESRCH') return undefined;
    throw error;
  }
}

/** Starts a server to ask for its version, which also shows that one can be started. */
export async function postgresVersion(context: Context): Promise<string> {
  return (await startPostgres(context)).version();
}
