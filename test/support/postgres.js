// A real PostgreSQL server, on a loopback port and in a directory of its own.
import { freePort } from '../../dist/bench/processes/free-ports.js';
import {
  createDataDirectory,
  runPostgresTool,
  serveDataDirectory,
  startPostgresProcess,
} from '../../dist/bench/processes/postgres.js';

/** `settings` are those of postgresql.conf. Gives `config`, for a pg Client or Pool, `stop`, `restart` and `clone`. */
export async function startPostgres(settings = {}) {
  const all = { max_prepared_transactions: 100, ...settings };
  return withRestartAndClone(await startPostgresProcess(all), all);
}

function withRestartAndClone(server, settings) {
  const { config, directory } = server;
  return {
    config,
    stop: () => server.stop(),
    /** Crashes it, and starts it again on the same port. */
    async restart() {
      await server.crash();
      server = await serveDataDirectory(directory, settings, config.port);
    },
    /** Starts a physical copy of it on another port. */
    async clone() {
      const copy = createDataDirectory();
      const source = ['-h', config.host, '-p', String(config.port), '-U', config.user];
      await runPostgresTool('pg_basebackup', copy, [...source, '--checkpoint=fast', '--no-sync']);
      return withRestartAndClone(await serveDataDirectory(copy, settings, await freePort()), settings);
    },
  };
}
