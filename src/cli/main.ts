#!/usr/bin/env node
import { Command } from 'commander';
import { SpaceError } from '../../space/model/errors.js';
import { addManager } from './manager.js';
import { addServe } from './serve.js';

const program = new Command('tuplegrid').description('A transactional tuple space and in-memory data grid.');
addServe(program);
addManager(program);

try {
  await program.parseAsync();
} catch (error) {
  if (!(error instanceof SpaceError)) throw error;
  console.error(`tuplegrid: ${error.message} (${error.code})`);
  process.exitCode = 1;
}
