import type { Command } from 'commander';
import { type ServeOptions, startNode } from '../serve.js';
import { daemonLogger, runUntilSignalled } from './daemon.js';
import { flag, list, wholeNumber } from './flags.js';

export function addServe(program: Command): void {
  program
    .command('serve')
    .description('run one node')
    .addOption(flag('--host <host>', 'the address to listen on (default: 127.0.0.1)'))
    .addOption(
      flag('--port <port>', "0 picks a free one (default: this node's in --peers, or 7420)").argParser(
        wholeNumber,
      ),
    )
    .addOption(flag('--partition <index>', "this node's place in --peers, from 0").argParser(wholeNumber))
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
    .action(async (options: ServeOptions) => {
      const logger = daemonLogger();
      runUntilSignalled(await startNode(options, { logger, stopped: () => process.exit(1) }), logger);
    });
}
