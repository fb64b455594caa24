/** A cluster on this machine's loopback address: a process for each node, one for a manager, and with backups an etcd. */
import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { SpaceError, messageOf } from '../../../space/model/errors.js';
import { greetNode, nodeDialler } from '../../platform/reach-cluster.js';
import { type Daemon, ProcessGroup } from './process-group.js';

const HOST = '127.0.0.1';
const LAST_PORT = 65535;
/**
 * How many sets of free ports are tried, since another program may take a port before its daemon has started.
 */
const PORT_ATTEMPTS = 5;
const SYNC_TIMEOUT_MS = 60_000;
const SYNC_POLL_MS = 50;

export interface LocalClusterOptions {
  readonly partitions: number;
  /**
   * How many backups each partition has. With any, a node that ends is restarted, so that failover can be
   * tried out.
   */
  readonly backups?: number;
  /** The first of a run of ports, one for each process. 0 picks free ones. */
  readonly port: number;
  /** Gets each line that the processes log. */
  readonly log: (line: string) => void;
}

export interface LocalCluster {
  /** The URL of the first partition's node, which is enough to connect. */
  readonly url: string;
  readonly daemons: readonly Daemon[];
  /** Resolves with the cause when a process ends by itself. The others run until `close`. */
  readonly failed: Promise<SpaceError>;
  close(): Promise<void>;
}

export async function startLocalCluster(options: LocalClusterOptions): Promise<LocalCluster> {
  for (let attempt = 1; ; attempt++) {
    const [group, etcdGroup] = [new ProcessGroup(options.log), new ProcessGroup(options.log)];
    const failed = Promise.race([group.failed, etcdGroup.failed]);
    // etcd goes last, since nodes that stop still talk to it.
    const close = (): Promise<void> => group.stop().then(() => etcdGroup.stop());
    try {
      const etcd = options.backups ? await startEtcd(etcdGroup) : undefined;
      const { nodes, manager } = await startDaemons(group, etcd, options);
      if (etcd) await untilInSync(nodes, options.backups!, failed);
      return { url: nodes[0]!.url, daemons: [...nodes, manager, ...(etcd ? [etcd] : [])], failed, close };
    } catch (error) {
      await close();
      if (
        options.port !== 0 ||
        attempt === PORT_ATTEMPTS ||
        !/(port is|already) in use/.test(messageOf(error))
      )
        throw error;
    }
  }
}

async function startEtcd(group: ProcessGroup): Promise<Daemon> {
  const urls = (await freePorts(2)).map((port) => `http://${HOST}:${port}`);
  return group.start('etcd', urls, { program: './private-etcd.js' });
}

async function startDaemons(
  group: ProcessGroup,
  etcd: Daemon | undefined,
  { partitions, backups = 0, port }: LocalClusterOptions,
): Promise<{ nodes: Daemon[]; manager: Daemon }> {
  const count = partitions * (1 + backups);
  const ports = port === 0 ? await freePorts(count + 1) : portsFrom(port, count + 1);
  const urls = ports.slice(0, count).map((own) => `ws://${HOST}:${own}`);
  const cluster = etcd ? [`--etcd=${etcd.url}`, `--partitions=${partitions}`] : [`--peers=${urls.join()}`];
  const nodes = await Promise.all(
    urls.map((_, at) =>
      group.start(
        `partition ${at % partitions}`,
        ['serve', `--port=${ports[at]}`, `--partition=${at % partitions}`, ...cluster],
        { restart: etcd !== undefined },
      ),
    ),
  );
  const manager = await group.start('the manager', ['manager', `--url=${urls[0]}`, `--port=${ports.at(-1)}`]);
  return { nodes, manager };
}

/**
 * Waits until all backups are in sync. Every node is asked, because each reads etcd in its own time, and a
 * client believes the one that it reaches.
 */
async function untilInSync(
  nodes: readonly Daemon[],
  backups: number,
  failed: Promise<SpaceError>,
): Promise<void> {
  const end = performance.now() + SYNC_TIMEOUT_MS;
  for (const { url } of nodes) {
    while (!(await seesAllInSync(url, backups))) {
      if (performance.now() > end)
        throw new SpaceError('UNAVAILABLE', "The backups haven't come into sync; the log above may say why.");
      const failure = await Promise.race([failed, sleep(SYNC_POLL_MS)]);
      if (failure) throw failure;
    }
  }
}

/**
 * Whether a node sees every backup in sync. One that doesn't answer counts as "not yet": either it is being
 * restarted, or its process group reports the failure.
 */
async function seesAllInSync(url: string, backups: number): Promise<boolean> {
  const welcome = await greetNode(nodeDialler({}), url);
  const partitions = welcome?.replica?.view.partitions;
  return partitions?.every((view) => view.primary !== null && view.backups.length === backups) ?? false;
}

function portsFrom(first: number, count: number): number[] {
  if (first + count - 1 <= LAST_PORT) return Array.from({ length: count }, (_, at) => first + at);
  throw new SpaceError(
    'INVALID_ARGUMENT',
    `The cluster needs ${count} ports from ${first} on, but the last port is ${LAST_PORT}; choose a lower one.`,
  );
}

async function freePorts(count: number): Promise<number[]> {
  const servers = Array.from({ length: count }, () => createServer().listen(0, HOST));
  try {
    await Promise.all(servers.map((server) => once(server, 'listening')));
    return servers.map((server) => (server.address() as AddressInfo).port);
  } finally {
    await Promise.all(servers.map((server) => new Promise((resolve) => server.close(resolve))));
  }
}
