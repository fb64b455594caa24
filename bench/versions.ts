import { createContext } from './measure/context.js';
import { messageOf } from './measure/error-text.js';
import { type Row, contendersOf } from './measure/row.js';
import type { Options } from './options.js';
import { postgresVersion } from './servers/postgres.js';
import { redisVersion } from './servers/redis.js';

const PEERS = [
  { name: 'redis', version: redisVersion, debianPackage: 'redis-server' },
  { name: 'postgres', version: postgresVersion, debianPackage: 'postgresql' },
];

/** Finds the versions of Node and of the peers that the rows use. So a missing peer fails the run at its start. */
export async function versionsFor(rows: readonly Row[], options: Options): Promise<Record<string, string>> {
  const contenders = new Set(rows.flatMap((row) => contendersOf(row, options).map(([name]) => name)));
  const versions: Record<string, string> = { node: process.versions.node };
  for (const { name, version, debianPackage } of PEERS) {
    if (!contenders.has(name)) continue;
    const context = createContext(options);
    try {
      versions[name] = await version(context);
    } catch (cause) {
      const advice = `Install it (on Debian: apt-get install ${debianPackage}), or leave out --peers`;
      throw new Error(`--peers needs ${name}: ${messageOf(cause)}\n${advice}.`, { cause });
    } finally {
      await context.close();
    }
  }
  return versions;
}
