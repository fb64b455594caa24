import { resolve } from 'node:path';
import { type Command, InvalidArgumentError } from 'commander';
import type { ServeOptions } from '../node/options.js';
import { startNode } from '../node/start-node.js';
import { listenerFlags } from './flags/access.js';
import { daemonLogger, runUntilSignalled } from './daemon.js';
import { flag, list, wholeNumber } from './flags/flags.js';

export function addServe(program: Command): void {
  listenerFlags(program.command('serve'))
    .description('run one node')
    .addOption(flag('--host <host>', 'the address to listen on (default: 127.0.0.1)'))
    .addOption(
      flag('--port <port>', "0 picks a free one (default: this node's in --peers, or 7420)").argParser(
        wholeNumber,
      ),
    )
    .addOption(
      flag('--partition <index>', 'the partition that this node holds, from 0').argParser(wholeNumber),
    )
    .addOption(
      flag('--peers <urls>', 'every node of a fixed cluster, in order, this one too').argParser(list),
    )
    .addOption(flag('--data <directory>', 'keep the data here (default: in memory only)'))
    .addOption(
      flag(
        '--sync <mode>',
        'with interval, a loss of power can cost the last second (default: always)',
      ).choices(['always', 'interval']),
    )
    .addOption(flag('--etcd <urls>', "etcd's members, for a replicated cluster").argParser(list))
    .addOption(
      flag('--partitions <count>', 'how many partitions the replicated cluster has').argParser(wholeNumber),
    )
    .addOption(flag('--cluster <name>', 'its name in etcd (default: default)'))
    .addOption(flag('--advertise <url>', 'the URL at which others reach this node'))
    .addOption(
      flag('--min-copies <count>', 'refuse changes while fewer copies are in sync (default: 1)').argParser(
        wholeNumber,
      ),
    )
    .addOption(flag('--etcd-user <name>', 'the user to log in to etcd as'))
    .addOption(flag('--etcd-password <password>', 'better given in the environment'))
    .addOption(flag('--etcd-ca <file>', "the authority that signed etcd's certificate"))
    .addOption(flag('--etcd-cert <file>', 'a client certificate for etcd'))
    .addOption(flag('--etcd-key <file>', 'its private key'))
    .addOption(flag('--read-token <token>', 'a second token, for callers that may only read'))
    .addOption(flag('--limits <name=value,…>', 'such as entryBytes=1M,waiters=500').argParser(limits))
    .action(async (options: ServeOptions) => {
      const logger = daemonLogger();
      const server = await startNode(options, { logger, stopped: () => process.exit(1) });
      runUntilSignalled(server, logger, describe(options));
    });
}

/**
 * Returns the fields of a node's "started" log line. The options are picked one by one, since some are
 * secrets.
 */
function describe(options: ServeOptions): { role: string } & Record<string, unknown> {
  const {
    etcd,
    peers,
    partition = 0,
    partitions,
    cluster = 'default',
    advertise,
    data,
    sync = 'always',
  } = options;
  return {
    role: etcd ? 'replicated' : peers ? 'fixed' : 'single',
    partition,
    partitions: partitions ?? peers?.length ?? 1,
    ...(etcd && { cluster, advertise }),
    ...(data === undefined ? { directory: null } : { directory: resolve(data), sync }),
  };
}

/** Parses the value of `--limits`. The suffixes K, M and G are powers of 1,024. */
function limits(text: string, earlier: object = {}): object {
  const pairs = list(text).map((pair) => {
    const parts = /^(?<name>\w+)=(?<amount>\d{1,15})(?<unit>[KMG]?)$/.exec(pair)?.groups;
    if (!parts) throw new InvalidArgumentError('It must be like entryBytes=1M,waiters=500.');
    return [parts.name!, Number(parts.amount) * 1024 ** ['', 'K', 'M', 'G'].indexOf(parts.unit!)] as const;
  });
  return { ...earlier, ...Object.fromEntries(pairs) };
}
