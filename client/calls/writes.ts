/** write, writeMultiple, change and clear. */
import { type Edit, toEdits } from '../../space/model/changes.js';
import { SpaceError, unexpectedCount } from '../../space/model/errors.js';
import type { Filter } from '../../space/model/filter.js';
import type { WriteModifiers } from '../../space/model/modifiers.js';
import { ARRAY, checkArgument } from '../../space/model/options.js';
import { toFilter } from '../../space/model/template.js';
import { type Entry, type Id, cloneEntry } from '../../space/model/values.js';
import {
  Change,
  Clear,
  type DataMessage,
  Overwrite,
  type Version,
  Write,
  WriteMany,
  WriteMode,
} from '../../space/protocol/data-messages.js';
import { splitByWeight } from '../../space/model/weight.js';
import type { ArgsOf } from '../../space/protocol/message.js';
import type { AnyType } from '../entry-type.js';
import type { Scope } from '../scope.js';
import { admit, removedFrom } from './admit.js';
import type { ChangeOptions, WriteOptions } from './options.js';
import { type Plan, Routed, byPartition, destinationOf, onlyPartition, ownEntries, routed } from './plan.js';
import { asIs, gather } from './task.js';

const MODES: Record<WriteModifiers, WriteMode> = {
  UPDATE_OR_WRITE: WriteMode.any,
  WRITE_ONLY: WriteMode.absent,
  UPDATE_ONLY: WriteMode.present,
};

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
  type: AnyType,
  entry: Entry,
  mode: WriteMode,
  leaseMs: number | null,
): Plan<Entry> {
  const { shape } = type;
  const routing = shape.routingOf(entry);
  const removed = removedFrom(type, entry);
  if (removed) {
    const first = (entries: Entry[], direct: boolean): Entry => ownEntries(entries, direct)[0]!;
    return routed(
      cluster.partitionOf(routing),
      Overwrite,
      [[entry], mode, leaseMs, [removed]],
      first,
      shape.keyOf(entry),
    );
  }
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
  const keys = (): Id[] => entries.map((entry) => type.shape.keyOf(entry));
  const batch = (partition: number, sent: Entry[]): Routed<Entry[]> => {
    if (type.schema && sent.some((entry) => removedFrom(type, entry))) {
      const removed = sent.map((entry) => removedFrom(type, entry) ?? []);
      return new Routed(
        partition,
        Overwrite,
        [0, null, 0, sent, mode, leaseMs, removed],
        ownEntries,
        undefined,
        keys,
      );
    }
    const finish = (versions: Version[], direct: boolean): Entry[] =>
      sent.map((entry, at) => stored(entry, versions[at]!, direct));
    return new Routed(partition, WriteMany, [0, null, 0, sent, mode, leaseMs], finish, undefined, keys);
  };
  // Text can take three times its weight on the wire.
  const runsOf = (partition: number, items: Entry[]): Entry[][] =>
    splitByWeight(items, scope.cluster.channel(partition).connection.frameBytes / 4);
  if (entries.length === 0) return { run: () => Promise.resolve([]) };
  const only = onlyPartition(entries, partitionOf);
  if (only !== undefined && runsOf(only, entries).length === 1) return batch(only, entries);
  const shares = [...byPartition(entries, partitionOf)];
  const runs = shares.map(([partition, { items }]) => runsOf(partition, items));
  return {
    keys,
    inSteps: true,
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
            due.map(({ share, run }) => batch(shares[share]![0], run).send(part, timeoutMs)),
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
    inSteps: true,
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
