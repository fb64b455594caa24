/** The commands `types`, `read`, `take`, `count` and `export`. */
import type { Command } from 'commander';
import type { Space } from '../../../client/api/space.js';
import type { Reads } from '../../../client/operations/reads.js';
import { SnapshotView } from '../../../client/snapshots/snapshot-view.js';
import { SpaceError, hasCode, messageOf } from '../../../space/model/errors.js';
import { STALL_LEASE_MS } from '../../backup/back-up.js';
import { storedType, storedTypes } from '../../types/stored-types.js';
import { list } from '../flags/flags.js';
import {
  type StoredEntryType,
  awaitedType,
  existingType,
  limit,
  milliseconds,
  ordering,
  templateFrom,
} from './arguments.js';
import { Exit, type Job, spaceCommand } from './command.js';
import { note, print, printAll, progress } from './output.js';

interface FindFlags {
  readonly limit: number;
  readonly orderBy?: Record<string, 'asc' | 'desc'>;
  readonly timeout?: number;
  readonly select?: string[];
}

const SELECT = ['--select <fields>', 'print only these fields, with commas', list] as const;

export function addQueries(program: Command): void {
  spaceCommand(
    program,
    'types',
    { summary: "list the space's types, with their definitions and counts", examples: ['tuplegrid types'] },
    types,
  );
  const reading = {
    summary: 'print an entry that matches, or several',
    examples: [
      `tuplegrid read Account '{"id":"a"}'`,
      `tuplegrid read Account '{"balance":{"$gte":100}}' --order-by balance:desc --limit 10`,
    ],
  };
  withFindFlags(spaceCommand(program, 'read <type> [template]', reading, read)).option(...SELECT);
  const taking = {
    summary: 'remove and print an entry that matches, or several',
    examples: [
      `tuplegrid take Job '{"queue":"mail"}' --timeout forever`,
      'tuplegrid take Job --limit all > jobs.jsonl',
    ],
  };
  withFindFlags(spaceCommand(program, 'take <type> [template]', taking, take));
  const counting = {
    summary: 'print how many entries match',
    examples: ['tuplegrid count Account', `tuplegrid count Account '{"region":{"$in":["eu","uk"]}}'`],
  };
  spaceCommand(program, 'count <type> [template]', counting, count);
  const exporting = {
    summary: "print all of a type's entries, or all that match, at one moment, as import reads them",
    examples: [
      'tuplegrid export Account > accounts.jsonl',
      `tuplegrid export Account '{"region":"eu"}' --select id,balance`,
    ],
  };
  spaceCommand(program, 'export <type> [template]', exporting, exportAll).option(...SELECT);
}

function withFindFlags(command: Command): Command {
  return command
    .option('--limit <count>', 'how many entries at most, or "all"', limit, 1)
    .option('--order-by <fields>', 'such as "region,balance:desc"', ordering)
    .option('--timeout <ms>', 'how long to wait for a match, or "forever"', milliseconds);
}

async function types({ space }: Job<object>): Promise<void> {
  await printAll((await storedTypes(space)).map(({ definition, entries }) => ({ ...definition, entries })));
}

/**
 * Looks up a type. A command that may wait for a match waits for its type too, so this also returns what is
 * left of the timeout.
 */
async function typeWithin(
  space: Space,
  name: string,
  timeout: number | undefined,
  signal: AbortSignal,
): Promise<{ type: StoredEntryType | undefined; timeout: number | undefined }> {
  if (!timeout) return { type: await existingType(space, name), timeout };
  const deadline = performance.now() + timeout;
  let type: StoredEntryType | undefined = await storedType(space, name);
  if (!type) note(`The space has no type ${name} yet; waiting for it.`);
  type ??= await awaitedType(space, name, deadline, signal);
  return { type, timeout: Math.max(0, deadline - performance.now()) };
}

const limitOf = (most: number): number | undefined => (most === Infinity ? undefined : most);

async function read({ space, args, flags, signal }: Job<FindFlags>): Promise<Exit> {
  const [typeName, templateText] = args;
  const template = await templateFrom(templateText, signal);
  const { type, timeout } = await typeWithin(space, typeName!, flags.timeout, signal);
  if (!type) return Exit.noMatch;
  const deadline = performance.now() + (timeout ?? 0);
  const options = { limit: limitOf(flags.limit), orderBy: flags.orderBy, select: flags.select!, signal };
  for (;;) {
    if ((await printAll(await space.readMultiple(type, template, options))) > 0) return Exit.done;
    const left = deadline - performance.now();
    if (left <= 0 || !(await space.read(type, template, { timeout: left, signal }))) return Exit.noMatch;
  }
}

/** The take is committed only once its entries have been printed, so a closed pipe or a full disk loses none. */
async function take({ space, args, flags, signal }: Job<FindFlags>): Promise<Exit> {
  const [typeName, templateText] = args;
  const template = await templateFrom(templateText, signal);
  const { type, timeout } = await typeWithin(space, typeName!, flags.timeout, signal);
  if (!type) return Exit.noMatch;
  const tx = await space.begin({ lease: Infinity });
  const options = { limit: limitOf(flags.limit), orderBy: flags.orderBy, timeout, signal };
  if ((await printAll(await tx.takeMultiple(type, template, options))) === 0) return Exit.noMatch;
  try {
    await tx.commit();
  } catch (cause) {
    const code = hasCode(cause, 'OUTCOME_UNKNOWN') ? cause.code : 'UNAVAILABLE';
    const verb = code === 'UNAVAILABLE' ? 'is' : 'may be';
    throw new SpaceError(code, `What was printed ${verb} still in the space. ${messageOf(cause)}`, { cause });
  }
  return Exit.done;
}

async function count({ space, args, signal }: Job<object>): Promise<void> {
  const [typeName, templateText] = args;
  const template = await templateFrom(templateText, signal);
  await print(await space.count(await existingType(space, typeName!), template, { signal }));
}

async function exportAll({ space, args, flags, signal }: Job<{ select?: string[] }>): Promise<void> {
  const [typeName, templateText] = args;
  const template = await templateFrom(templateText, signal);
  const type = await existingType(space, typeName!);
  const printFrom = (source: Reads, onProgress?: () => void): Promise<number> =>
    printAll(source.iterate(type, template, { select: flags.select!, signal }), (printed) => {
      onProgress?.();
      progress('entries exported', printed);
    });
  if (await space.snapshots.areSupported()) {
    await space.snapshots.run({ leaseMs: STALL_LEASE_MS, signal }, (scope) =>
      printFrom(new SnapshotView(scope), () => scope.renew()),
    );
  } else {
    await printFrom(space);
  }
}
