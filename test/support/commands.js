// Commands that run to their end, and folders for them to run in.
import { execFile } from 'node:child_process';
import { mkdtemp, readFile, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect } from 'chai';
import { CLI } from './processes.js';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/** Gives `{ status, stdout, stderr }`. */
export function run(command, args, { cwd, env } = {}) {
  // What `npm test` says about this package would mislead an npm that works on another.
  const inherited = Object.entries(process.env).filter(
    ([name]) => !/^npm_(config_local_prefix|package|lifecycle)/.test(name),
  );
  const options = { cwd, env: { ...Object.fromEntries(inherited), ...env }, timeout: 300_000 };
  return new Promise((resolve) =>
    execFile(command, args, options, (error, stdout, stderr) =>
      resolve({ status: error ? (error.code ?? error.signal) : 0, stdout, stderr }),
    ),
  );
}

/** Expects the command to succeed, and gives its stdout. */
export async function output(command, args, options) {
  const { status, stdout, stderr } = await run(command, args, options);
  expect(status, `${command} ${args.join(' ')}\n${stdout}${stderr}`).to.equal(0);
  return stdout;
}

export const tuplegrid = (args, options) => run(process.execPath, [CLI, ...args], options);

/** An empty folder outside the checkout. `stop` removes it. */
export async function scratchFolder() {
  const path = await mkdtemp(join(tmpdir(), 'tuplegrid-'));
  return { path, stop: () => rm(path, { recursive: true, force: true }) };
}

/** Whether a process is running. One that has ended and is yet to be reaped isn't. */
export async function isRunning(pid) {
  try {
    process.kill(pid, 0);
  } catch {
    return false;
  }
  const stat = await readFile(`/proc/${pid}/stat`, 'utf8').catch(() => '');
  return !/\) Z /.test(stat);
}
