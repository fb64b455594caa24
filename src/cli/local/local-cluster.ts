/** A cluster on this machine's loopback address: a process for each partition, and one for a manager. */
import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import { SpaceError, messageOf } from '../../../space/model/errors.js';
import { type Daemon, ProcessGroup } from './process-group.js';

const HOST = '127.0.0.1';
const LAST_PORT = 65535;
/** Another program may take a free port before its daemon has started. Then other ports are tried. */
const PICKS = 5;

export interface LocalClusterOptions {
  readonly partitions: number;
  /** The first of a run of ports, one for each process. 0 picks free ones. */
  readonly port: number;
  /** Gets each line that the processes log. */
  readonly log: (line: string) => void;
}

export interface LocalCluster {
  /** The first partition's, which is enough to connect. */
  readonly url: string;
  readonly daemons: readonly Daemon[];
  /** Resolves with the cause when a process ends by itself. The others run until `close`. */
  readonly failed: Promise<SpaceError>;
  close(): Promise<void>;
}

export async function startLocalCluster(options: LocalClusterOptions): Promise<LocalCluster> {
  for (let pick = 1; ; pick++) {
    const group = new ProcessGroup(options.log);
    try {
      const daemons = await startDaemons(group, options);
      return { url: daemons[0]!.url, daemons, failed: group.failed, close: () => group.stop() };
    } catch (error) {
      await group.stop();
      if (options.port !== 0 || pick === PICKS || !messageOf(error).includes('port is in use')) throw error;
    }
  }
}

async function startDaemons(
  group: ProcessGroup,
  { partitions, port }: LocalClusterOptions,
): Promise<Daemon[]> {
  const ports = port === 0 ? await freePorts(partitions + 1) : portsFrom(port, partitions + 1);
  const peers = ports.slice(0, partitions).map((own) => `ws://${HOST}:${own}`);
  const nodes = await Promise.all(
    peers.map((_, index) =>
      group.start(`partition ${index}`, [
        'serve',
        `--port=${ports[index]}`,
        `--partition=${index}`,
        `--peers=${peers.join()}`,
      ]),
    ),
  );
  const manager = await group.start('the manager', [
    'manager',
    `--url=${peers[0]}`,
    `--port=${ports.at(-1)}`,
  ]);
  return [...nodes, manager];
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
