// A PostgreSQL of the benchmark's own, which like the other contenders waits for no disk.
import { readFileSync } from 'node:fs';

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

export async function startPostgres(context) {
  // Only a row that runs PostgreSQL pays for loading its client.
  const [{ default: pg }, support] = await Promise.all([
    import('pg'),
    import('../../test/support/postgres.js'),
  ]);
  const starting = support.startPostgres(SETTINGS);
  // An interruption during initdb waits for it, so as not to leave it running.
  context.defer(() =>
    starting.then(
      ({ stop }) => stop(),
      () => {},
    ),
  );
  const { config } = await starting;

  async function connect() {
    const client = new pg.Client({ ...config, ssl: false, pipeline: true });
    // A lost connection also rejects the queries on it, which is where it is reported.
    client.on('error', () => {});
    await client.connect();
    context.defer(() => client.connection.stream.destroy());
    return client;
  }

  const monitor = await connect();
  const spentUs = new Map();
  return {
    connect,
    version: async () => (await monitor.query('SHOW server_version')).rows[0].server_version.split(' ')[0],
    /** Summed over its processes, as Linux counts it. Elsewhere it is NaN. */
    async cpuUs() {
      const { rows } = await monitor.query('SELECT pid FROM pg_stat_activity WHERE pid <> pg_backend_pid()');
      for (const { pid } of rows) {
        try {
          spentUs.set(pid, parseInt(readFileSync(`/proc/${pid}/schedstat`, 'utf8')) / 1000);
        } catch (error) {
          if (error.code !== 'ENOENT' && error.code !== 'ESRCH') throw error;
        }
      }
      return spentUs.size === 0 ? NaN : [...spentUs.values()].reduce((sum, us) => sum + us);
    },
  };
}

/** Starts a server to ask it, which also shows that one can be started. */
export async function postgresVersion(context) {
  return (await startPostgres(context)).version();
}
