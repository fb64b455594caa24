import type { Command } from 'commander';
import type { WriteOptions } from '../../../client/operations/options.js';
import { type IdentityFlags, milliseconds, objectFrom, typeToWrite } from './arguments.js';
import { type Job, spaceCommand } from './command.js';
import { printSummary } from './output.js';

export interface WriteFlags extends IdentityFlags {
  readonly lease?: number;
  readonly ifAbsent?: true;
}

export function addWrite(program: Command): void {
  const help = {
    summary: 'store an entry, over any with the same id, and print it as stored',
    examples: [
      `tuplegrid write Account '{"id":"a","balance":100}'`,
      `tuplegrid write Session '{"key":"k1","since":{"$date":"2030-01-31T12:00:00Z"}}' --id key --lease 60000`,
    ],
  };
  withWriteFlags(spaceCommand(program, 'write <type> <entry>', help, write));
}

export function withWriteFlags(command: Command): Command {
  return command
    .option('--id <field>', 'the id field of a new type (default: "id")')
    .option('--routing <field>', 'the field of a new type that picks the partition (default: the id)')
    .option('--lease <ms>', 'expire after this long', milliseconds)
    .option('--if-absent', 'fail rather than overwrite an entry');
}

export function writeOptions({ lease, ifAbsent }: WriteFlags): WriteOptions {
  return { lease, modifiers: ifAbsent && 'WRITE_ONLY' };
}

async function write({ space, args, flags, signal }: Job<WriteFlags>): Promise<void> {
  const [typeName, entryText] = args as [string, string];
  const entry = await objectFrom(entryText, 'entry', signal);
  const type = await typeToWrite(space, typeName, flags);
  await printSummary(await space.write(type, entry, { ...writeOptions(flags), signal }));
}
