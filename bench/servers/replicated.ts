/** Runs one partition in memory, as a primary and its backups, on an etcd of their own. */
import { setTimeout as sleep } from 'node:timers/promises';
import type { Context } from '../measure/context.js';
import { freePorts } from '../processes/free-ports.js';
import { until } from '../processes/until.js';
import { startEtcd } from './etcd.js';
import { type TuplegridServer, startServer } from './tuplegrid-server.js';

/** The longest that the benchmark waits for a partition to get a primary and its backups. */
export const FAILOVER_TIMEOUT_MS = 60_000;
const POLL_MS = 50;
const REQUEST_TIMEOUT_MS = 1000;

/** Resolves when the backups are in sync. It starts an etcd, unless it is given the URL of one. */
export async function startReplicas(
  context: Context,
  { backups, etcd }: { readonly backups: number; readonly etcd?: string },
): Promise<TuplegridServer[]> {
  const flags = [`--etcd=${etcd ?? (await startEtcd(context))}`, '--partition=0', '--partitions=1'];
  const ports = await freePorts(1 + backups);
  const servers = await Promise.all(
    ports.map((port) => startServer(context, { flags: [`--port=${port}`, ...flags] })),
  );
  await primaryOnceInSync(servers);
  return servers;
}

/** Waits until one of the servers is the primary and all the others are in sync with it, and returns the primary. */
export function primaryOnceInSync(servers: readonly TuplegridServer[]): Promise<TuplegridServer> {
  async function findPrimary(): Promise<TuplegridServer | undefined> {
    await sleep(POLL_MS);
    const roles = await Promise.all(servers.map(roleIfReady));
    const backups = roles.filter((role) => role === 'backup').length;
    return backups === servers.length - 1 ? servers[roles.indexOf('primary')] : undefined;
  }
  return until(findPrimary, 'the backups to be in sync', FAILOVER_TIMEOUT_MS);
}

/** Asks a server's readiness endpoint for its role. Returns undefined if it isn't ready, or doesn't answer. */
async function roleIfReady({ url }: TuplegridServer): Promise<unknown> {
  try {
    const endpoint = new URL('/readyz', url.replace(/^ws/, 'http'));
    const response = await fetch(endpoint, { signal: AbortSignal.timeout(REQUEST_TIMEOUT_MS) });
    const body = await response.json();
    return response.ok && typeof body === 'object' && body && 'role' in body ? body.role : undefined;
  } catch {
    return undefined;
  }
}
