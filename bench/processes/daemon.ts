/** Runs the `tuplegrid` commands that listen on a port, such as `serve` and `manager`. */
import { fileURLToPath } from 'node:url';
import { type Program, type ProgramOptions, startProgram } from './program.js';

/** The path of the `tuplegrid` command, which is the `bin` of package.json. */
export const CLI = fileURLToPath(new URL('../../src/cli/main.js', import.meta.url));

export interface DaemonOptions extends ProgramOptions {
  /** The path of another build of the `tuplegrid` command, to run in place of this one. */
  readonly cli?: string;
}

export interface Daemon extends Program {
  readonly url: string;
  /** Starts a new process with the same arguments. The caller stops this one first. */
  restart(): Promise<Daemon>;
}

/** Runs `tuplegrid ...args`, and resolves when it has printed the URL that it listens on. */
export async function startDaemon(args: readonly string[], options?: DaemonOptions): Promise<Daemon> {
  const program = startProgram([options?.cli ?? CLI, ...args], options);
  const url = (await program.nextLine()).replace(/^listening /, '');
  return { ...program, url, restart: () => startDaemon(args, options) };
}
