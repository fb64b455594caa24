import type { Command } from 'commander';
import { checkArgument, wholeNumber as between } from '../../space/model/options.js';
import { flag, wholeNumber } from './flags/flags.js';
import { startLocalCluster } from './local/local-cluster.js';

/** Each node is a process, so without a bound a typing slip could exhaust the machine. */
const MAX_NODES = 64;

export function addDev(program: Command): void {
  program
    .command('dev')
    .description('run a local cluster and a manager, one process each')
    .addOption(flag('--partitions <count>', 'how many partitions').argParser(wholeNumber).default(3))
    .addOption(
      flag('--backups <count>', 'how many backups each partition has; any need etcd to be installed')
        .argParser(wholeNumber)
        .default(0),
    )
    .addOption(
      flag('--port <port>', 'the first of a run of ports, one for each process; 0 picks free ones')
        .argParser(wholeNumber)
        .default(7420),
    )
    .action(dev);
}

async function dev({
  partitions,
  backups,
  port,
}: Record<'partitions' | 'backups' | 'port', number>): Promise<void> {
  checkArgument('dev', '--partitions', partitions, between(1, MAX_NODES));
  checkArgument('dev', '--backups', backups, between(0, Math.floor(MAX_NODES / partitions) - 1));
  const signalled = new Promise<undefined>((resolve) => {
    for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => resolve(undefined));
  });
  const cluster = await startLocalCluster({ partitions, backups, port, log: (line) => console.error(line) });
  const places = cluster.daemons.map(({ name, url, pid }) => `  ${name.padEnd(12)} ${url}  pid ${pid}`);
  console.log([`listening ${cluster.url}`, ...places].join('\n'));
  const failure = await Promise.race([signalled, cluster.failed]);
  await cluster.close();
  if (failure) throw failure;
}
