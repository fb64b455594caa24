/** The commands `backup` and `restore`. */
import type { Command } from 'commander';
import { hasCode } from '../../../space/model/errors.js';
import { backUp } from '../../backup/back-up.js';
import { checkRoom, restore, verifyBackup } from '../../backup/restore.js';
import { fileError, inputName, rereading, writeWhole } from '../io/files.js';
import { milliseconds } from './arguments.js';
import { type Job, PartlyDone, spaceCommand } from './command.js';
import { figure, note, printSummary, progress, write } from './output.js';

export function addBackup(program: Command): void {
  const backing = {
    summary: 'save the whole space as it is at one moment; writers go on meanwhile; - is stdout',
    examples: ['tuplegrid backup space.backup', 'tuplegrid backup - | gzip > space.backup.gz'],
  };
  spaceCommand(program, 'backup <file>', backing, backup).option(
    '--timeout <ms>',
    'how long to go on trying for a snapshot, or "forever"',
    milliseconds,
    30_000,
  );
  const restoring = {
    summary: 'fill an empty space, of any number of partitions, from a backup; - is stdin',
    examples: [
      'tuplegrid restore space.backup --url ws://127.0.0.1:7500',
      'gunzip < space.backup.gz | tuplegrid restore -',
    ],
  };
  spaceCommand(program, 'restore <file>', restoring, restoreFile);
}

async function backup({ space, args, flags, signal }: Job<{ timeout: number }>): Promise<void> {
  const path = args[0]!;
  const options = {
    timeout: flags.timeout,
    signal,
    progress: (entries: number, total: number) => progress('entries saved', entries, total),
  };
  if (path !== '-') return printSummary(await writeWhole(path, (add) => backUp(space, add, options)));
  const { types, entries } = await backUp(space, write, options);
  note(`Types saved: ${figure(types)}; entries: ${figure(entries)}.`);
}

function restoreFile({ space, args, signal }: Job<object>): Promise<void> {
  const path = args[0]!;
  const name = inputName(path);
  return rereading(path, signal, async (chunks) => {
    const contents = await verifyBackup(chunks(), name, (entries) => progress('entries verified', entries));
    await checkRoom(space, contents);
    const restored = { entries: 0, expired: 0 };
    try {
      await restore(space, chunks(), name, restored, () =>
        progress('entries restored', restored.entries + restored.expired, contents.entries),
      );
    } catch (cause) {
      // A read-only token is refused at the first write.
      if (hasCode(cause, 'FORBIDDEN') && restored.entries === 0) throw cause;
      throw new PartlyDone(
        `The restore stopped after at least ${figure(restored.entries)} of ${figure(contents.entries)} entries. ` +
          "Don't use this space; empty it, or start a new one, and restore again.",
        { cause: fileError('read', name, cause) },
      );
    }
    await printSummary({ types: contents.definitions.length, ...restored });
  });
}
