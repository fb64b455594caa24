import type { Command } from 'commander';
import type { SpaceEvent } from '../../../client/events/notify.js';
import { SpaceError, show } from '../../../space/model/errors.js';
import { EVENT_KINDS, type EventKind } from '../../../space/protocol/session-messages.js';
import { storedType } from '../../types/stored-types.js';
import { list } from '../flags/flags.js';
import { type StoredEntryType, awaitedType, limit, milliseconds, templateFrom } from './arguments.js';
import { type Job, spaceCommand } from './command.js';
import { note, print } from './output.js';

interface WatchFlags {
  readonly on?: EventKind[];
  readonly initial?: true;
  readonly limit?: number;
  readonly timeout?: number;
}

export function addWatch(program: Command): void {
  const help = {
    summary: 'print each committed change to the entries that match',
    examples: [
      'tuplegrid watch Account',
      `tuplegrid watch Job '{"queue":"mail"}' --on write --initial --limit 10`,
    ],
  };
  spaceCommand(program, 'watch <type> [template]', help, watch)
    .option('--on <kinds>', `only these of ${EVENT_KINDS.join(', ')}`, list)
    .option('--initial', 'start with the present matches, as write events')
    .option('--limit <count>', 'stop after this many events', limit)
    .option('--timeout <ms>', 'stop after this long', milliseconds);
}

async function watch({ space, args, flags, signal }: Job<WatchFlags>): Promise<void> {
  const [name, templateText] = args as [string, string?];
  const template = await templateFrom(templateText, signal);
  const stray = flags.on?.find((kind) => !EVENT_KINDS.includes(kind));
  if (stray !== undefined)
    throw new SpaceError('INVALID_ARGUMENT', `--on takes ${EVENT_KINDS.join(', ')}, not ${show(stray)}.`);
  const deadline = performance.now() + (flags.timeout ?? Infinity);
  const stored: StoredEntryType | undefined = await storedType(space, name);
  if (!stored) note(`The space has no type ${name} yet; waiting for it.`);
  const type = stored ?? (await awaitedType(space, name, deadline, signal));
  if (!type) return;

  let left = flags.limit ?? Infinity;
  let clock: NodeJS.Timeout | undefined;
  await new Promise<void>((resolve, reject) => {
    const tell = async (event: SpaceEvent<unknown>): Promise<void> => {
      if (left === 0) return;
      const last = --left === 0;
      await print(event).catch(reject);
      if (last) resolve();
    };
    signal.throwIfAborted();
    signal.addEventListener('abort', () => reject(signal.reason as Error));
    space.on('error', reject);
    // The interval also keeps the process alive while a node is away.
    clock = setInterval(() => performance.now() >= deadline && resolve(), 100);
    // If the type was created while the command waited, all its entries are new, so they are reported too.
    space
      .notify(type, template, tell, { on: flags.on, initial: flags.initial ?? !stored })
      .then(() => note(`Watching ${name}.`), reject);
  }).finally(() => clearInterval(clock));
}
