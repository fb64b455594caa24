/** What the commands that work on a space share: their connection, their signals and their exit codes. */
import type { Command } from 'commander';
import { connectOver } from '../../../client/api/connect.js';
import { URL_SOURCES } from '../../../client/connections/dial.js';
import type { Space } from '../../../client/api/space.js';
import { SpaceError } from '../../../space/model/errors.js';
import { credentialsFrom } from '../../options/access-options.js';
import { nodePlatform } from '../../platform/node-platform.js';
import { type AccessFlags, accessFlags } from '../flags/access.js';
import { flag, list } from '../flags/flags.js';
import { ClosedPipe, clearProgress, note } from './output.js';

export const Exit = {
  done: 0,
  failed: 1,
  noMatch: 2,
  partly: 3,
  retryable: 4,
  interrupted: 130,
  closedPipe: 141,
} as const;
export type Exit = (typeof Exit)[keyof typeof Exit];

/** The command failed, for the reason in `cause`, and may have changed the space before that. */
export class PartlyDone extends Error {}

export const INTERRUPTED = new SpaceError('CLOSED', 'Interrupted by a signal.');

export interface Job<Flags> {
  readonly space: Space;
  readonly args: readonly string[];
  readonly flags: Flags;
  /** This signal is aborted by SIGINT or SIGTERM. */
  readonly signal: AbortSignal;
}

const EXIT_HELP = `Exit codes: 0 done; 1 failed; 2 nothing matched; 3 partly done, or the outcome is unknown;
4 failed for now (unreachable, locked or expired), so try again; 130 interrupted; 141 stdout was closed.`;

export function spaceCommand<Flags>(
  program: Command,
  syntax: string,
  { summary, examples }: { summary: string; examples: readonly string[] },
  run: (job: Job<Flags>) => Promise<Exit | void>,
): Command {
  const command = program
    .command(syntax)
    .description(summary)
    .addOption(
      flag('--url <urls>', 'any node of the space')
        .argParser(list)
        .default(['ws://127.0.0.1:7420'], 'ws://127.0.0.1:7420'),
    )
    .addHelpText('after', `\nExamples:\n${examples.map((line) => `  ${line}\n`).join('')}\n${EXIT_HELP}`);
  return accessFlags(command).action(async () => {
    const interruption = new AbortController();
    // A second signal ends the process at once.
    const interrupt = (): void => {
      process.off('SIGINT', interrupt).off('SIGTERM', interrupt);
      interruption.abort(INTERRUPTED);
    };
    const flags = command.opts<AccessFlags & { url: string[] }>();
    let space: Space | undefined;
    try {
      const credentials = await credentialsFrom(command.name(), flags);
      const platform = { ...nodePlatform(credentials.tls), source: URL_SOURCES.flag };
      space = await connectOver(platform, flags.url, credentials);
      process.on('SIGINT', interrupt).on('SIGTERM', interrupt);
      const job = { space, args: command.args, flags: flags as Flags, signal: interruption.signal };
      process.exitCode = (await run(job)) ?? Exit.done;
    } catch (error) {
      process.exitCode = report(error);
    } finally {
      process.off('SIGINT', interrupt).off('SIGTERM', interrupt);
      clearProgress();
      await space?.close();
    }
  });
}

function report(error: unknown): Exit {
  if (error instanceof ClosedPipe) return Exit.closedPipe;
  if (error instanceof PartlyDone) {
    report(error.cause);
    note(error.message);
    return Exit.partly;
  }
  if (error === INTERRUPTED) return Exit.interrupted;
  if (!(error instanceof SpaceError)) throw error;
  note(`${error.message} (${error.code})`);
  if (error.code === 'OUTCOME_UNKNOWN') return Exit.partly;
  return error.retryable || error.code === 'SNAPSHOT_EXPIRED' ? Exit.retryable : Exit.failed;
}
