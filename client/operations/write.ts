/** The calls that store entries: `write`, `update` and `writeMultiple`. */
import { SpaceError } from '../../space/model/errors.js';
import type { WriteModifiers } from '../../space/model/modifiers.js';
import { ARRAY, checkArgument } from '../../space/model/options.js';
import type { Entry, Id } from '../../space/model/values.js';
import { splitByWeight, weightOf } from '../../space/model/weight.js';
import type { Connection } from '../../space/protocol/connection.js';
import { Overwrite, type Version, Write, WriteMany, WriteMode } from '../../space/protocol/data-messages.js';
import type { Call } from '../calls/call.js';
import { type Plan, Route } from '../calls/plan.js';
import { gather } from '../calls/request.js';
import type { Scope } from '../calls/scope.js';
import type { Cluster } from '../cluster/cluster.js';
import type { AnyType } from '../types/entry-type.js';
import { removedFrom, toValidEntry } from '../types/validation.js';
import type { WriteOptions } from './options.js';
import { ownEntries, ownEntry } from './results.js';
import { mergeShares, splitByPartition } from './routing.js';

const MODES: Record<WriteModifiers, WriteMode> = {
  UPDATE_OR_WRITE: WriteMode.any,
  WRITE_ONLY: WriteMode.absent,
  UPDATE_ONLY: WriteMode.present,
};

/** A node decodes, checks and applies a request in one step, so a remote batch is sent in parts of this weight. */
const PART_WEIGHT = 1024 * 1024;

/** The caller's options, copied, since the caller may change them while a schema is still validating. */
interface Settings {
  readonly mode: WriteMode;
  readonly leaseMs: number | null;
}

function settingsOf({ modifiers, lease }: WriteOptions): Settings {
  return { mode: modifiers === undefined ? WriteMode.any : MODES[modifiers], leaseMs: lease ?? null };
}

/** The answer to a write is only the new version. The rest of the stored entry is what was sent. */
function asStored(sent: Entry, version: Version, direct: boolean): Entry {
  const entry = ownEntry(sent, direct);
  return version === null ? entry : { ...entry, [version.field]: version.value };
}

export function routeWrite(
  { cluster }: Scope,
  type: AnyType,
  given: unknown,
  options: WriteOptions,
): Plan<Entry> | Promise<Plan<Entry>> {
  const entry = toValidEntry(type, given, cluster.runtime);
  const settings = settingsOf(options);
  if (!(entry instanceof Promise)) return routeEntry(cluster, type, settings, entry);
  return entry.then(routeEntry.bind(undefined, cluster, type, settings));
}

export function routeUpdate(
  scope: Scope,
  type: AnyType,
  given: unknown,
  { lease }: WriteOptions,
): Plan<Entry> | Promise<Plan<Entry>> {
  return routeWrite(scope, type, given, { lease, modifiers: 'UPDATE_ONLY' });
}

function routeEntry(cluster: Cluster, type: AnyType, { mode, leaseMs }: Settings, entry: Entry): Plan<Entry> {
  const { shape } = type;
  const routing = shape.routingOf(entry);
  const partition = cluster.partitionOf(routing);
  const targets = { key: shape.routed ? shape.keyOf(entry) : routing };
  const removed = removedFrom(type, entry);
  if (!removed)
    return new Route(
      partition,
      Write,
      { entry, mode, leaseMs },
      (version, direct) => asStored(entry, version, direct),
      targets,
    );
  const body = { entries: [entry], mode, leaseMs, removed: [removed] };
  return new Route(partition, Overwrite, body, ([stored], direct) => ownEntry(stored!, direct), targets);
}

export function routeWriteMultiple(
  { cluster }: Scope,
  type: AnyType,
  given: unknown,
  options: WriteOptions,
): Plan<Entry[]> | Promise<Plan<Entry[]>> {
  checkArgument('writeMultiple', 'the entries', given, ARRAY);
  const entries = Array.from(given as unknown[], (each, place) => {
    try {
      const entry = toValidEntry(type, each, cluster.runtime);
      // A later entry may fail at once, and then nobody awaits this one.
      if (entry instanceof Promise) entry.catch(() => {});
      else type.shape.keyOf(entry);
      return entry;
    } catch (error) {
      throw error instanceof SpaceError
        ? new SpaceError(error.code, `Entry ${place}: ${error.message}`)
        : error;
    }
  });
  const route = routeEntries.bind(undefined, cluster, type, settingsOf(options));
  if (!entries.some((entry) => entry instanceof Promise)) return route(entries as Entry[]);
  return Promise.all(entries.map((entry) => Promise.resolve(entry))).then(route);
}

function routeEntries(
  cluster: Cluster,
  type: AnyType,
  { mode, leaseMs }: Settings,
  all: Entry[],
): Plan<Entry[]> {
  if (all.length === 0) return { run: () => Promise.resolve([]) };
  const keys = (): Id[] => all.map((entry) => type.shape.keyOf(entry));
  const routeBatch = (partition: number, entries: Entry[]): Route<Entry[]> => {
    if (type.schema && entries.some((entry) => removedFrom(type, entry))) {
      const removed = entries.map((entry) => removedFrom(type, entry) ?? []);
      return new Route(partition, Overwrite, { entries, mode, leaseMs, removed }, ownEntries<Entry>, {
        keys,
      });
    }
    const finish = (versions: Version[], direct: boolean): Entry[] =>
      entries.map((entry, at) => asStored(entry, versions[at]!, direct));
    return new Route(partition, WriteMany, { entries, mode, leaseMs }, finish, { keys });
  };
  const shares = splitByPartition(all, (entry) => cluster.partitionOf(type.shape.routingOf(entry)));
  const batches = shares.map(({ partition, items }) => {
    const { connection } = cluster.session(partition);
    const mostWeight = connection.direct ? Infinity : Math.min(PART_WEIGHT, frameWeightOf(connection));
    return splitByWeight(items, mostWeight).map((entries) => routeBatch(partition, entries));
  });
  if (batches.length === 1 && batches[0]!.length === 1) return batches[0]![0]!;
  return {
    keys,
    multiRound: true,
    holdsAllLater:
      shares.length === 1 && weightOf(all) <= frameWeightOf(cluster.session(shares[0]!.partition).connection),
    async run(call) {
      call.scope.checkLocal(
        shares.map(({ partition }) => partition),
        'all',
      );
      return mergeShares(shares, await call.atomically((part) => sendBatches(part, batches)));
    },
  };
}

/** The weight that is sure to fit in a frame. Text can take three times its weight on the wire. */
const frameWeightOf = ({ frameBytes }: Connection): number => frameBytes / 4;

/** Each partition's batches go one after another, since one that had to wait for a lock would be overtaken. */
async function sendBatches(call: Call, batches: readonly Route<Entry[]>[][]): Promise<Entry[][]> {
  const written = batches.map((): Entry[][] => []);
  for (let round = 0; batches.some((own) => round < own.length); round++) {
    const due = batches.flatMap((own, share) => (own[round] ? { share, route: own[round]! } : []));
    const timeoutMs = round === 0 ? call.remainingMs() : call.timeoutMs;
    const results = await gather(due.map(({ route }) => call.send(route, timeoutMs)));
    due.forEach(({ share }, at) => written[share]!.push(results[at]!));
  }
  return written.map((own) => own.flat());
}
