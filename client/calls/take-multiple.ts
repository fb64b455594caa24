/** takeMultiple. On several partitions it has to work out each one's share of the limit. */
import { hasCode } from '../../space/model/errors.js';
import { type Ordering, comparatorOf } from '../../space/model/ordering.js';
import { toFilter } from '../../space/model/template.js';
import type { Entry } from '../../space/model/values.js';
import { ConnectionError } from '../../space/protocol/connection.js';
import { Access, Find, FindFlag } from '../../space/protocol/data-messages.js';
import type { AnyType } from '../entry-type.js';
import type { Scope } from '../scope.js';
import { type Wish, followOthers, isStrict, orMiss, patience, takeInTurn, tryNow } from './finds.js';
import { hunt } from './hunt.js';
import type { TakeMultipleOptions } from './options.js';
import { type Plan, destinationOf, ownEntries, routed } from './plan.js';
import { orderingOf } from './surveys.js';
import { type Started, type Task, asIs, gather } from './task.js';

export function planTakeMultiple(
  scope: Scope,
  type: AnyType,
  template: unknown,
  options: TakeMultipleOptions<unknown>,
): Plan<Entry[]> {
  const filter = toFilter(template);
  const wish = {
    filter,
    access: Access.take,
    flags: patience(options),
    limit: options.limit ?? Infinity,
    ordering: orderingOf(options),
  };
  const { partition, key } = destinationOf(scope, type, filter);
  if (partition !== undefined)
    return routed(
      partition,
      Find,
      [filter, wish.access, wish.flags, wish.limit, wish.ordering],
      ownEntries,
      key,
    );
  return {
    inSteps: true,
    patient: wish.flags !== 0,
    run: async (task) => (wish.limit === 0 ? [] : ownEntries(await takeMany(task, wish))),
  };
}

/**
 * One partition's part in a `takeMultiple`. If a lock is in the way it has nothing to give, and the others may.
 * Where no order is asked for, the same goes for one that a peek can't reach, so that a queue goes on without it.
 */
function tryShare(task: Task, partition: number, wish: Wish, limit: number, flags = 0): Started<Entry[]> {
  const sending = tryNow(task, partition, wish, limit, flags);
  const optional = flags === FindFlag.peek && wish.ordering === null;
  return {
    promise: sending.promise.catch((error: unknown) =>
      hasCode(error, 'LOCK_TIMEOUT') || (optional && error instanceof ConnectionError)
        ? []
        : Promise.reject(error),
    ),
    cancel: () => sending.cancel(),
  };
}

async function takeMany(task: Task, wish: Wish): Promise<Entry[]> {
  const { scope } = task;
  const partitions = scope.cluster.all;
  scope.checkReach(partitions, 'all');
  if (task.followsOthers) await followOthers(task, wish);
  const sorted = (entries: Entry[]): Entry[] =>
    wish.ordering ? entries.sort(comparatorOf(wish.ordering)) : entries;
  const all = (take: typeof takeShares): Promise<Entry[]> =>
    scope.allOrNothing((inner) => take(task.within(inner), wish)).then(sorted);
  const ranked = wish.ordering !== null && wish.limit !== Infinity;

  if (!isStrict(task, wish))
    return (
      (await hunt(task, {
        ...wish,
        partitions,
        attempt: () => orMiss(all(ranked ? takeFirst : takeShares)),
      })) ?? []
    );
  if (wish.flags & FindFlag.wait) {
    await hunt(task, {
      ...wish,
      partitions,
      attempt: (partition) => orMiss(tryNow(task, partition, wish, 1, FindFlag.peek).promise),
    });
    // From here it can wait only for locks, so later calls must stay behind it.
    if (task.turn) task.turn.patient = false;
  }
  const taken = await all(ranked ? takeFirstStrictly : takeInTurn);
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
async function takeShares(task: Task, wish: Wish): Promise<Entry[]> {
  const { cluster } = task.scope;
  if (wish.limit === Infinity)
    return (await gather(cluster.all.map((partition) => tryShare(task, partition, wish, Infinity)))).flat();
  let taken: Entry[] = [];
  for (;;) {
    const wanted = wish.limit - taken.length;
    const offers = await gather(
      cluster.all.map((partition) => tryShare(task, partition, wish, wanted, FindFlag.peek)),
    );
    const shares = quotas(offers, wanted, null, cluster.anyOf(cluster.all));
    const takes = shares.flatMap((share, partition) =>
      share > 0 ? [tryShare(task, partition, wish, share)] : [],
    );
    const entries = (await gather(takes)).flat();
    taken = taken.concat(entries);
    if (entries.length === 0 || entries.length === wanted) return taken;
  }
}

/** Thrown to have a partial take undone. */
const GIVE_BACK = new Error('The entries are given back.');

/** Keeps what `take` takes, unless it gives undefined. */
function orGiveBack(
  task: Task,
  take: (task: Task) => Promise<Entry[] | undefined>,
): Promise<Entry[] | undefined> {
  return task.scope
    .allOrNothing(async (inner) => (await take(task.within(inner))) ?? Promise.reject(GIVE_BACK))
    .catch((error: unknown) => (error === GIVE_BACK ? undefined : Promise.reject(error as Error)));
}

const NO_SHARE: Started<Entry[]> = { promise: Promise.resolve([]), cancel() {} };

/** Many takers at once all want the same few entries, so each tries only this often to get exactly the first. */
const RANKING_TRIES = 4;

/**
 * Takes the first `limit` in the order. A share isn't locked while it is worked out, so what is taken may
 * prove to come after an entry that was left on another partition. Then it is given back, for another look.
 */
async function takeFirst(task: Task, wish: Wish): Promise<Entry[]> {
  const { all } = task.scope.cluster;
  const compare = comparatorOf(wish.ordering!);
  for (let tries = 1; ; tries++) {
    const offers = await gather(
      all.map((partition) => tryShare(task, partition, wish, wish.limit, FindFlag.peek)),
    );
    const shares = quotas(offers, wish.limit, wish.ordering, 0);
    const taken = await orGiveBack(task, async (part) => {
      const takes = await gather(
        shares.map((share, partition) => (share > 0 ? tryShare(part, partition, wish, share) : NO_SHARE)),
      );
      const entries = takes.flat();
      const right = offers.every((offered, partition) => {
        const [own, share] = [takes[partition]!, shares[partition]!];
        if (own.length < share) return true;
        // An entry that has come or been freed since the look pushes an offered one out of the share.
        const left = offered.find((entry, at) => at >= share || compare(entry, own.at(-1)!) > 0);
        if (!left) return true;
        const before = (other: Entry[]): boolean =>
          other === own || other.every((entry) => compare(entry, left) <= 0);
        return entries.length === wish.limit && takes.every(before);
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
async function takeFirstStrictly(task: Task, { filter, access, limit, ordering }: Wish): Promise<Entry[]> {
  const { all } = task.scope.cluster;
  let shares = all.map(() => limit);
  const take = (part: Task): Promise<Entry[][]> =>
    gather(
      all.map((partition) =>
        part.send(partition, Find, [filter, access, 0, shares[partition]!, ordering], asIs),
      ),
    );
  const few = await orGiveBack(task, async (part) => {
    const offers = await take(part);
    shares = quotas(offers, limit, ordering, 0);
    return offers.flat().length <= limit ? offers.flat() : undefined;
  });
  return few ?? (await take(task)).flat();
}
