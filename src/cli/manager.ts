import type { Command } from 'commander';
import { startManager } from '../manager/manager.js';
import { DEFAULT_HOST } from '../node/options.js';
import { listenerFlags } from './flags/access.js';
import { daemonLogger, runUntilSignalled } from './daemon.js';
import { flag, list, wholeNumber } from './flags/flags.js';

export function addManager(program: Command): void {
  listenerFlags(program.command('manager'))
    .description('run a transaction manager, and announce it to a cluster')
    .addOption(flag('--url <urls>', 'any node of the cluster').argParser(list).makeOptionMandatory())
    .addOption(flag('--host <host>', 'the address to listen on').default(DEFAULT_HOST))
    .addOption(flag('--port <port>', '0 picks a free one').argParser(wholeNumber).default(0))
    .addOption(
      flag('--advertise <url>', 'the URL at which clients reach it (default: the one it listens on)'),
    )
    .action(async ({ url, ...rest }: { url: string[]; host: string; port: number; advertise?: string }) => {
      const logger = daemonLogger();
      const about = { role: 'manager', advertise: rest.advertise };
      runUntilSignalled(await startManager({ urls: url, ...rest, logger }), logger, about);
    });
}
