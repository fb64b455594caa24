/** write, writeMultiple, change and clear. */
import type { StandardSchemaV1 } from '@standard-schema/spec';
import { type Edit, toEdits } from '../../space/model/changes.js';
import { SpaceError, messageOf, unexpectedCount } from '../../space/model/errors.js';
import type { Filter } from '../../space/model/filter.js';
import type { WriteModifiers } from '../../space/model/modifiers.js';
import { ARRAY, checkArgument } from '../../space/model/options.js';
import { fieldOf } from '../../space/model/paths.js';
import { toFilter } from '../../space/model/template.js';
import { type Entry, cloneEntry, isPlainObject } from '../../space/model/values.js';
import {
  Change,
  Clear,
  type DataMessage,
  type Version,
  Write,
  WriteMany,
  WriteMode,
} from '../../space/protocol/data-messages.js';
import { splitByWeight } from '../../space/model/weight.js';
import type { ArgsOf } from '../../space/protocol/message.js';
import type { AnyType } from '../entry-type.js';
import type { Scope } from '../scope.js';
import type { ChangeOptions, WriteOptions } from './options.js';
import { type Plan, Routed, byPartition, destinationOf, onlyPartition, routed } from './plan.js';
import { asIs, gather } from './task.js';

const MODES: Record<WriteModifiers, WriteMode> = {
  UPDATE_OR_WRITE: WriteMode.any,
  WRITE_ONLY: WriteMode.absent,
  UPDATE_ONLY: WriteMode.present,
};

const AUTO_ID_LENGTH = 21;

/** The entry as it will be sent: copied, given an id, and passed by its schema. */
function admit(scope: Scope, type: AnyType, given: unknown): Entry | Promise<Entry> {
  const { shape, schema } = type;
  const entry = shape.copy(given);
  const { id, autoId } = shape.definition;
  if (autoId && (fieldOf(entry, id) ?? null) === null)
    entry[id] = scope.cluster.runtime.randomId(AUTO_ID_LENGTH);
  return schema ? validate(type, schema, entry) : entry;
}

function validate(type: AnyType, schema: StandardSchemaV1, entry: Entry): Entry | Promise<Entry> {
  const failed = (cause: unknown): never => {
    throw new SpaceError('INVALID_ENTRY', `The schema of ${type.name} threw: ${messageOf(cause)}`, { cause });
  };
  let verdict;
  try {
    verdict = schema['~standard'].validate(entry);
  } catch (cause) {
    return failed(cause);
  }
  return 'then' in verdict
    ? Promise.resolve(verdict).then((result) => accepted(type, entry, result), failed)
    : accepted(type, entry, verdict);
}

/** The schema's defaults and conversions apply. Fields that it doesn't know stay: a newer program may have added them. */
function accepted({ shape }: AnyType, entry: Entry, result: StandardSchemaV1.Result<unknown>): Entry {
  if (!result.issues) return shape.copy(withUnknownFields(result.value, entry));
  const issues = result.issues.map(({ path = [], message }) => {
    const steps = path.map((step) => String(typeof step === 'object' ? step.key : step));
    return `${[shape.name, ...steps].join('.')}: ${message}`;
  });
  throw new SpaceError('INVALID_ENTRY', `The entry doesn't fit its schema. ${issues.slice(0, 5).join('; ')}`);
}

function withUnknownFields(output: unknown, input: unknown): unknown {
  if (!isPlainObject(output) || !isPlainObject(input)) return output;
  const known = Object.entries(output).map(
    ([field, value]) => [field, withUnknownFields(value, input[field])] as const,
  );
  return { ...input, ...Object.fromEntries(known) };
}

/** A partition in this process keeps the very object that was sent. Over a socket it is the caller's to have. */
function stored(sent: Entry, version: Version, direct: boolean): Entry {
  const entry = direct ? cloneEntry(sent) : sent;
  return version === null ? entry : { ...entry, [version[0]]: version[1] };
}

export function planWrite(
  scope: Scope,
  type: AnyType,
  given: unknown,
  options: WriteOptions,
): Plan<Entry> | Promise<Plan<Entry>> {
  const entry = admit(scope, type, given);
  const mode = options.modifiers === undefined ? WriteMode.any : MODES[options.modifiers];
  const leaseMs = options.lease ?? null;
  return entry instanceof Promise
    ? planLater(scope, type, entry, mode, leaseMs)
    : planEntry(scope, type, entry, mode, leaseMs);
}

async function planLater(
  scope: Scope,
  type: AnyType,
  entry: Promise<Entry>,
  mode: WriteMode,
  leaseMs: number | null,
): Promise<Plan<Entry>> {
  return planEntry(scope, type, await entry, mode, leaseMs);
}

function planEntry(
  { cluster }: Scope,
  { shape }: AnyType,
  entry: Entry,
  mode: WriteMode,
  leaseMs: number | null,
): Plan<Entry> {
  const routing = shape.routingOf(entry);
  const args: ArgsOf<typeof Write> = [0, null, 0, entry, mode, leaseMs];
  const finish = (version: Version, direct: boolean): Entry => stored(entry, version, direct);
  return new Routed(
    cluster.partitionOf(routing),
    Write,
    args,
    finish,
    shape.routed ? shape.keyOf(entry) : routing,
  );
}

export function planUpdate(
  scope: Scope,
  type: AnyType,
  given: unknown,
  options: WriteOptions,
): Plan<Entry> | Promise<Plan<Entry>> {
  return planWrite(scope, type, given, { ...options, modifiers: 'UPDATE_ONLY' });
}

export function planWriteMultiple(
  scope: Scope,
  type: AnyType,
  given: unknown,
  options: WriteOptions,
): Plan<Entry[]> | Promise<Plan<Entry[]>> {
  checkArgument('writeMultiple', 'the entries', given, ARRAY);
  const admitted = [...(given as unknown[])].map((entry, place) => {
    try {
      const result = admit(scope, type, entry);
      if (result instanceof Promise)
        result.catch(() => {}); // Another entry may fail first.
      else type.shape.keyOf(result);
      return result;
    } catch (error) {
      throw error instanceof SpaceError
        ? new SpaceError(error.code, `Entry ${place}: ${error.message}`)
        : error;
    }
  });
  const mode = MODES[options.modifiers ?? 'UPDATE_OR_WRITE'];
  const plan = (entries: Entry[]): Plan<Entry[]> =>
    planEntries(scope, type, entries, mode, options.lease ?? null);
  if (!admitted.some((entry) => entry instanceof Promise)) return plan(admitted as Entry[]);
  return Promise.all(admitted.map((entry) => Promise.resolve(entry))).then(plan);
}

function planEntries(
  scope: Scope,
  type: AnyType,
  entries: Entry[],
  mode: WriteMode,
  leaseMs: number | null,
): Plan<Entry[]> {
  const partitionOf = (entry: Entry): number => scope.cluster.partitionOf(type.shape.routingOf(entry));
  const finish = (sent: Entry[]) => (versions: Version[], direct: boolean) =>
    sent.map((entry, at) => stored(entry, versions[at]!, direct));
  // Text can take three times its weight on the wire.
  const runsOf = (partition: number, items: Entry[]): Entry[][] =>
    splitByWeight(items, scope.cluster.channel(partition).connection.frameBytes / 4);
  if (entries.length === 0) return { run: () => Promise.resolve([]) };
  const only = onlyPartition(entries, partitionOf);
  if (only !== undefined && runsOf(only, entries).length === 1)
    return new Routed(only, WriteMany, [0, null, 0, entries, mode, leaseMs], finish(entries), undefined);
  const shares = [...byPartition(entries, partitionOf)];
  const runs = shares.map(([partition, { items }]) => runsOf(partition, items));
  return {
    async run(task) {
      task.scope.checkReach(
        shares.map(([partition]) => partition),
        'all',
      );
      const answers = await task.scope.allOrNothing(async (inner) => {
        const part = task.within(inner);
        const written = shares.map((): Entry[][] => []);
        // A partition's runs go one after another, or one that had to wait would be overtaken.
        for (let round = 0; runs.some((own) => round < own.length); round++) {
          const due = runs.flatMap((own, share) => (own[round] ? { share, run: own[round]! } : []));
          const timeoutMs = round === 0 ? part.remainingMs() : part.timeoutMs;
          const results = await gather(
            due.map(({ share, run }) =>
              part
                .request(shares[share]![0], WriteMany, [run, mode, leaseMs], finish(run), timeoutMs)
                .start(inner),
            ),
          );
          due.forEach(({ share }, at) => written[share]!.push(results[at]!));
        }
        return written.map((own) => own.flat());
      });
      const results = new Array<Entry>(entries.length);
      shares.forEach(([, { places }], share) => {
        answers[share]!.forEach((entry, at) => (results[places[at]!] = entry));
      });
      return results;
    },
  };
}

export function planChange(
  scope: Scope,
  type: AnyType,
  [template, changes]: [unknown, unknown],
  { expect }: ChangeOptions,
): Plan<number> {
  const filter = toFilter(template);
  const edits = toEdits(type.shape, changes);
  return planCounted<[Filter, Edit[], number | null]>(scope, type, filter, expect, Change, (expected) => [
    filter,
    edits,
    expected,
  ]);
}

export function planClear(
  scope: Scope,
  type: AnyType,
  template: unknown,
  { expect }: ChangeOptions,
): Plan<number> {
  const filter = toFilter(template);
  return planCounted<[Filter, number | null]>(scope, type, filter, expect, Clear, (expected) => [
    filter,
    expected,
  ]);
}

function planCounted<A extends unknown[]>(
  scope: Scope,
  type: AnyType,
  filter: Filter,
  expect: number | undefined,
  kind: DataMessage<A, number>,
  argsFor: (expect: number | null) => NoInfer<A>,
): Plan<number> {
  const { partition, key } = destinationOf(scope, type, filter);
  if (partition !== undefined) return routed(partition, kind, argsFor(expect ?? null), asIs, key);
  return {
    run(task) {
      const { all } = task.scope.cluster;
      task.scope.checkReach(all, 'all');
      return task.scope.allOrNothing(async (inner) => {
        const part = task.within(inner);
        const counts = await gather(all.map((each) => part.send(each, kind, argsFor(null), asIs)));
        const total = counts.reduce((sum, count) => sum + count, 0);
        if (expect !== undefined && total !== expect) throw unexpectedCount(type.name, expect, total);
        return total;
      });
    },
  };
}
