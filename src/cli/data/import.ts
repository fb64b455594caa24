import type { Command } from 'commander';
import { SpaceError } from '../../../space/model/errors.js';
import { fileChunks, inputName } from '../io/files.js';
import { wholeNumber } from '../flags/flags.js';
import { decodeJsonLines } from '../io/json-lines.js';
import { typeToWrite } from './arguments.js';
import { type Job, PartlyDone, spaceCommand } from './command.js';
import { Importer } from './importer.js';
import { figure, note, printSummary, progress } from './output.js';
import { type WriteFlags, withWriteFlags, writeOptions } from './write.js';

export function addImport(program: Command): void {
  const help = {
    summary: 'write the records of a file of JSON Lines, or of a JSON array; - is stdin',
    examples: [
      'tuplegrid import Order orders.jsonl --id id --routing account',
      'tuplegrid export Order --url ws://old:7420 | tuplegrid import Order - --url ws://new:7420',
    ],
  };
  withWriteFlags(spaceCommand(program, 'import <type> <file>', help, importFile)).option(
    '--skip <count>',
    'pass over this many records, to go on after a failure',
    wholeNumber,
  );
}

async function importFile({
  space,
  args,
  flags,
  signal,
}: Job<WriteFlags & { skip?: number }>): Promise<void> {
  const [typeName, path] = args as [string, string];
  const name = inputName(path);
  const skip = flags.skip ?? 0;
  const type = await typeToWrite(space, typeName, flags);
  const importer = new Importer(space, type, name, { ...writeOptions(flags), signal });
  const { tally } = importer;

  // Each chunk of input is written as one batch, so that the records of a slow pipe aren't kept waiting.
  async function* chunks(): AsyncGenerator<Buffer> {
    for await (const chunk of fileChunks(path, signal)) {
      yield chunk;
      await importer.flush();
      progress('records imported', tally.records);
    }
  }

  let read = 0;
  try {
    try {
      for await (const record of decodeJsonLines(chunks(), name)) if (++read > skip) importer.add(record);
    } finally {
      // The records that come before a bad one are still imported.
      await importer.flush();
    }
    if (read === 0) note(`${name} has no records in it.`);
    if (read < skip)
      throw new SpaceError('INVALID_ARGUMENT', `${name} has only ${read} records, fewer than --skip.`);
  } catch (cause) {
    const { records, unknown } = tally;
    if (records + unknown === 0) throw cause;
    const doubt = unknown > 0 ? `; the next ${figure(unknown)} were either all imported or not at all` : '';
    const from = skip > 0 ? ` after the ${figure(skip)} skipped` : '';
    throw new PartlyDone(
      `Records imported: the first ${figure(records)}${from}${doubt}. To go on from there, add --skip ${skip + records}.`,
      { cause },
    );
  } finally {
    await printSummary({ type: type.name, ...tally });
  }
}
