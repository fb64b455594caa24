#!/usr/bin/env node
import { Command } from 'commander';
import { SpaceError } from '../../space/model/errors.js';
import { addBackup } from './data/backup.js';
import { addImport } from './data/import.js';
import { addQueries } from './data/queries.js';
import { addTransactions } from './data/transactions.js';
import { addWatch } from './data/watch.js';
import { addWrite } from './data/write.js';
import { addDev } from './dev.js';
import { addManager } from './manager.js';
import { addPromote } from './promote.js';
import { addServe } from './serve.js';
import { addStatus } from './status.js';
import { VERSION } from './version.js';

const program = new Command('tuplegrid')
  .description('A transactional tuple space and in-memory data grid.')
  .version(VERSION)
  .showHelpAfterError('Add --help to see the usage.');
addServe(program);
addManager(program);
addPromote(program);
addDev(program);
addStatus(program);
addQueries(program);
addWatch(program);
addWrite(program);
addImport(program);
addBackup(program);
addTransactions(program);

try {
  await program.parseAsync();
} catch (error) {
  if (!(error instanceof SpaceError)) throw error;
  console.error(`tuplegrid: ${error.message} (${error.code})`);
  process.exitCode = 1;
}
