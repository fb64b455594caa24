import { DURATION, TIMEOUT, checkArgument, checkOptions, rule } from '../../space/model/options.js';
import type { Runtime } from '../../space/model/runtime.js';
import { Cluster } from '../cluster/cluster.js';
import { URL_SOURCES } from '../connections/dial.js';
import { checkUrl, discover, expecting } from '../connections/discovery.js';
import { SocketConnection } from '../connections/socket-connection.js';
import type { Transport } from '../connections/transport.js';
import { CREDENTIAL_OPTIONS, type Credentials, checkCredentials } from '../connections/credentials.js';
import { DEFAULT_LOCK_TIMEOUT_MS, Handle, KEY_LENGTH } from '../handle/handle.js';
import { Managers } from '../manager/managers.js';
import { Space } from './space.js';

export interface ConnectOptions extends Credentials {
  /** Who runs two-phase commit: this process (default), a manager that the cluster knows, or the one at a URL. */
  readonly manager?: 'embedded' | 'discover' | (string & {});
  /** How long a node may take to answer a new connection, and a partition to get a new primary; 5,000 by default. */
  readonly connectTimeout?: number;
  /** How long calls wait for locks, unless they are given a `timeout`; 5,000 by default. */
  readonly lockTimeout?: number;
}

export const DEFAULT_CONNECT_TIMEOUT_MS = 5000;

const OPTIONS = {
  ...CREDENTIAL_OPTIONS,
  manager: rule('"embedded", "discover" or a URL', (manager) => typeof manager === 'string'),
  connectTimeout: DURATION,
  lockTimeout: TIMEOUT,
};

const SEEDS = rule(
  'a URL, or a list of one or more',
  (urls) => typeof urls === 'string' || (Array.isArray(urls) && urls.length > 0),
);

export interface Platform {
  readonly transport: Transport;
  readonly runtime: Runtime;
  /** Where the URLs came from, if not from a call of `connect`. */
  readonly source?: string;
}

export async function connectOver(
  platform: Platform,
  url: string | readonly string[],
  options: ConnectOptions = {},
): Promise<Space> {
  checkArgument('connect', 'the first argument', url, SEEDS);
  checkOptions('connect', options, OPTIONS);
  checkCredentials('connect', options);
  const {
    manager = 'embedded',
    connectTimeout = DEFAULT_CONNECT_TIMEOUT_MS,
    lockTimeout = DEFAULT_LOCK_TIMEOUT_MS,
  } = options;
  const seeds = [url].flat().map((seed) => checkUrl('connect', seed));
  const managerUrl =
    manager === 'embedded' || manager === 'discover' ? undefined : checkUrl('connect: manager', manager);

  const key = platform.runtime.randomId(KEY_LENGTH);
  const hello = { key, token: options.token, pieces: platform.transport.hidesProgress };
  const dialler = { source: URL_SOURCES.connect, ...platform, hello, connectTimeoutMs: connectTimeout };
  const { links, peers, directory } = await discover(dialler, seeds);
  const cluster = new Cluster(links, platform.runtime, { replicated: directory !== undefined });
  const source = managerUrl === undefined ? URL_SOURCES.advertised : URL_SOURCES.manager;
  const dialManager = (at: string): SocketConnection =>
    new SocketConnection({ ...dialler, url: at, source, redialMs: 0, verify: expecting(null, peers) });
  const managers = manager === 'embedded' ? undefined : new Managers(cluster, managerUrl, dialManager);
  const space = new Space(
    new Handle({ cluster, key, managers, lockTimeoutMs: lockTimeout, outageMs: connectTimeout }),
    async () => {},
  );
  try {
    await managers?.start();
  } catch (error) {
    await space.close();
    throw error;
  }
  return space;
}
