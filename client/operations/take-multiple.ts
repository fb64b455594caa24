/** The `takeMultiple` call. On several partitions it has to work out each one's share of the limit. */
import { hasCode } from '../../space/model/errors.js';
import { type Ordering, comparatorOf } from '../../space/model/ordering.js';
import { toFilter } from '../../space/model/template.js';
import type { Entry } from '../../space/model/values.js';
import { ConnectionError } from '../../space/protocol/connection.js';
import { Access, Find, FindFlag, type FindQuery } from '../../space/protocol/data-messages.js';
import type { Call } from '../calls/call.js';
import { type Plan, Route } from '../calls/plan.js';
import { type Cancellable, gather } from '../calls/request.js';
import type { Scope } from '../calls/scope.js';
import type { AnyType } from '../types/entry-type.js';
import { findAnywhere } from './find-anywhere.js';
import {
  findOnEachInTurn,
  isSerializable,
  orUndefined,
  tryNow,
  waitFlag,
  waitForEarlierCalls,
} from './find.js';
import { type TakeMultipleOptions, orderingOf } from './options.js';
import { ownEntries } from './results.js';
import { destinationOf } from './routing.js';

export function routeTakeMultiple(
  scope: Scope,
  type: AnyType,
  template: unknown,
  options: TakeMultipleOptions<unknown>,
): Plan<Entry[]> {
  const filter = toFilter(template);
  const query = {
    filter,
    access: Access.take,
    flags: waitFlag(options),
    limit: options.limit ?? Infinity,
    ordering: orderingOf(options),
  };
  const destination = destinationOf(scope.cluster, type, filter);
  if (destination.partition !== undefined)
    return new Route(destination.partition, Find, query, ownEntries<Entry>, destination);
  return {
    multiRound: true,
    blocking: query.flags !== 0,
    run: async (call) =>
      query.limit === 0 ? [] : ownEntries(await takeMany(call, query), !scope.handle.options.borrowsResults),
  };
}

/**
 * Asks one partition for its share. If a lock is in the way, the partition counts as having nothing. So does one
 * that a peek can't reach, unless an order was asked for, so that a queue goes on while a partition is away.
 */
function tryShare(
  call: Call,
  partition: number,
  query: FindQuery,
  limit: number,
  flags = 0,
): Cancellable<Entry[]> {
  const request = tryNow(call, partition, query, limit, flags);
  const optional = flags === FindFlag.peek && query.ordering === null;
  return {
    promise: request.promise.catch((error: unknown) =>
      hasCode(error, 'LOCK_TIMEOUT') || (optional && error instanceof ConnectionError)
        ? []
        : Promise.reject(error),
    ),
    cancel: () => request.cancel(),
  };
}

async function takeMany(call: Call, query: FindQuery): Promise<Entry[]> {
  const { scope } = call;
  const partitions = scope.cluster.all;
  scope.checkLocal(partitions, 'all');
  if (call.followsOthers) await waitForEarlierCalls(call, query);
  const sorted = (entries: Entry[]): Entry[] =>
    query.ordering ? entries.sort(comparatorOf(query.ordering)) : entries;
  const atomically = (take: typeof takeShares): Promise<Entry[]> =>
    call.atomically((part) => take(part, query)).then(sorted);
  const ranked = query.ordering !== null && query.limit !== Infinity;

  if (!isSerializable(call, query)) {
    const takeNow = (): Promise<Entry[] | undefined> =>
      orUndefined(atomically(ranked ? takeFirst : takeShares));
    return (await findAnywhere(call, { query, partitions, tryNow: takeNow })) ?? [];
  }
  if (query.flags & FindFlag.wait) {
    await findAnywhere(call, {
      query,
      partitions,
      tryNow: (partition) => orUndefined(tryNow(call, partition, query, 1, FindFlag.peek).promise),
    });
    // From here it can wait only for locks, so later calls must stay behind it.
    if (call.turn) call.turn.blocking = false;
  }
  const taken = await atomically(ranked ? takeFirstSerializably : findOnEachInTurn);
  scope.joinAll();
  return taken;
}

/** How many of the first `limit` entries overall each partition has. */
function quotas(
  offers: readonly Entry[][],
  limit: number,
  ordering: Ordering | null,
  start: number,
): number[] {
  const tagged = offers.flatMap((entries, partition) => entries.map((entry) => ({ entry, partition })));
  const compare = ordering && comparatorOf(ordering);
  const turn = (partition: number): number => (partition + start) % offers.length;
  tagged.sort((a, b) => (compare ? compare(a.entry, b.entry) : turn(a.partition) - turn(b.partition)));
  const counts = offers.map(() => 0);
  for (const { partition } of tagged.slice(0, limit)) counts[partition]!++;
  return counts;
}

/**
 * Looks at all partitions, then takes each one's share. It looks again before it gives a short answer: others may
 * have got there first, or a share may have been filled with newer entries than those that were seen.
 */
async function takeShares(call: Call, query: FindQuery): Promise<Entry[]> {
  const { cluster } = call.scope;
  if (query.limit === Infinity)
    return (await gather(cluster.all.map((partition) => tryShare(call, partition, query, Infinity)))).flat();
  let taken: Entry[] = [];
  for (;;) {
    const wanted = query.limit - taken.length;
    const offers = await gather(
      cluster.all.map((partition) => tryShare(call, partition, query, wanted, FindFlag.peek)),
    );
    const shares = quotas(offers, wanted, null, cluster.anyOf(cluster.all));
    const takes = shares.flatMap((share, partition) =>
      share > 0 ? [tryShare(call, partition, query, share)] : [],
    );
    const entries = (await gather(takes)).flat();
    taken = taken.concat(entries);
    if (entries.length === 0 || entries.length === wanted) return taken;
  }
}

/** This is thrown to have a partial take undone. */
const GIVE_BACK = new Error('The entries are given back.');

/** Runs `take`, and undoes it if it gives undefined. */
function orGiveBack(
  call: Call,
  take: (call: Call) => Promise<Entry[] | undefined>,
): Promise<Entry[] | undefined> {
  return call
    .atomically(async (part) => (await take(part)) ?? Promise.reject(GIVE_BACK))
    .catch((error: unknown) => (error === GIVE_BACK ? undefined : Promise.reject(error as Error)));
}

const NO_SHARE: Cancellable<Entry[]> = { promise: Promise.resolve([]), cancel() {} };

/** Concurrent takers all want the same few entries, so each tries only this often to get exactly the first ones. */
const RANKING_TRIES = 4;

/**
 * Takes the first `limit` in the order. A share isn't locked while it is worked out, so what is taken may
 * prove to come after an entry that was left on another partition. Then it is given back, for another look.
 */
async function takeFirst(call: Call, query: FindQuery): Promise<Entry[]> {
  const { all } = call.scope.cluster;
  const compare = comparatorOf(query.ordering!);
  for (let tries = 1; ; tries++) {
    const offers = await gather(
      all.map((partition) => tryShare(call, partition, query, query.limit, FindFlag.peek)),
    );
    const shares = quotas(offers, query.limit, query.ordering, 0);
    const taken = await orGiveBack(call, async (part) => {
      const takes = await gather(
        shares.map((share, partition) => (share > 0 ? tryShare(part, partition, query, share) : NO_SHARE)),
      );
      const entries = takes.flat();
      const right = offers.every((offered, partition) => {
        const [own, share] = [takes[partition]!, shares[partition]!];
        if (own.length < share) return true;
        // An entry that has been written or freed since the peek may have pushed an offered one out of the share.
        const left = offered.find((entry, at) => at >= share || compare(entry, own.at(-1)!) > 0);
        if (!left) return true;
        const before = (other: Entry[]): boolean =>
          other === own || other.every((entry) => compare(entry, left) <= 0);
        return entries.length === query.limit && takes.every(before);
      });
      return right || tries === RANKING_TRIES ? entries : undefined;
    });
    if (taken) return taken;
  }
}

/**
 * Takes each partition's first `limit`, which also locks the range before them, so that the shares can't shift.
 * If that is too many they are given back, still locked, and each partition's share is taken again.
 */
async function takeFirstSerializably(call: Call, query: FindQuery): Promise<Entry[]> {
  const { limit, ordering } = query;
  const { all } = call.scope.cluster;
  let shares = all.map(() => limit);
  const take = (part: Call): Promise<Entry[][]> =>
    gather(
      all.map((partition) => part.ask(partition, Find, { ...query, flags: 0, limit: shares[partition]! })),
    );
  const few = await orGiveBack(call, async (part) => {
    const offers = await take(part);
    shares = quotas(offers, limit, ordering, 0);
    return offers.flat().length <= limit ? offers.flat() : undefined;
  });
  return few ?? (await take(call)).flat();
}
