/** read, take, their IfExists forms and takeMultiple. */
import { hasCode } from '../../space/model/errors.js';
import type { Filter } from '../../space/model/filter.js';
import { type Ordering, comparatorOf } from '../../space/model/ordering.js';
import { toFilter } from '../../space/model/template.js';
import type { Entry } from '../../space/model/values.js';
import { ConnectionError } from '../../space/protocol/connection.js';
import { Access, Find, FindFlag, TxFlag } from '../../space/protocol/data-messages.js';
import { CANCELLED } from '../../space/protocol/message.js';
import type { AnyType } from '../entry-type.js';
import type { Scope } from '../scope.js';
import { type Queued, hunt } from './hunt.js';
import { type CallOptions, type ReadOptions, type TakeMultipleOptions, accessFor } from './options.js';
import { type Plan, destinationOf, ownEntries, ownEntry, routed } from './plan.js';
import { orderingOf } from './surveys.js';
import { type Sending, type Started, type Task, asIs, gather } from './task.js';

interface Wish {
  readonly filter: Filter;
  readonly access: Access;
  readonly flags: number;
  readonly limit: number;
  readonly ordering: Ordering | null;
}

/** A call that is given a timeout waits for a match. Without one it waits only for locks. */
const patience = ({ timeout }: CallOptions): number => (timeout === undefined ? 0 : FindFlag.wait);

const first = (entries: Entry[], direct = true): Entry | null => ownEntry(entries[0] ?? null, direct);

function readAccess(scope: Scope, type: AnyType, { modifiers }: ReadOptions): Access {
  return scope.lockFor(type, accessFor(scope, modifiers, Access.shared), modifiers);
}

export function planRead(
  scope: Scope,
  type: AnyType,
  template: unknown,
  options: ReadOptions,
): Plan<Entry | null> {
  return planOne(scope, type, template, readAccess(scope, type, options), patience(options));
}

export function planReadIfExists(
  scope: Scope,
  type: AnyType,
  template: unknown,
  options: ReadOptions,
): Plan<Entry | null> {
  return planOne(scope, type, template, readAccess(scope, type, options), FindFlag.ifExists);
}

export function planTake(
  scope: Scope,
  type: AnyType,
  template: unknown,
  options: CallOptions,
): Plan<Entry | null> {
  return planOne(scope, type, template, Access.take, patience(options));
}

export function planTakeIfExists(scope: Scope, type: AnyType, template: unknown): Plan<Entry | null> {
  return planOne(scope, type, template, Access.take, FindFlag.ifExists);
}

function planOne(
  scope: Scope,
  type: AnyType,
  template: unknown,
  access: Access,
  flags: number,
): Plan<Entry | null> {
  const filter = toFilter(template);
  const { partition, key } = destinationOf(scope, type, filter);
  if (partition !== undefined) return routed(partition, Find, [filter, access, flags, 1, null], first, key);
  return {
    inSteps: true,
    patient: (flags & FindFlag.wait) !== 0,
    run: async (task) => first(await findOne(task, { filter, access, flags, limit: 1, ordering: null })),
  };
}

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

const isStrict = ({ scope }: Task, { access }: Wish): boolean =>
  scope.isolation === 'SERIALIZABLE' && access >= Access.shared;

/** Asks one partition for what it has at this moment. It joins a transaction only if it gives something. */
function tryNow(
  task: Task,
  partition: number,
  { filter, access, ordering }: Wish,
  limit: number,
  flags = 0,
): Sending<Entry[]> {
  const request = task.request(
    partition,
    Find,
    [filter, access, flags | FindFlag.scattered, limit, ordering],
    asIs,
    0,
  );
  request.flags = TxFlag.tentative;
  return request.start(task.scope);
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

/** A lock or a lost partition is for the watch to wait out or report. */
function orMiss(entries: Promise<Entry[]>): Promise<Entry[] | undefined> {
  return entries.then(
    (found) => (found.length > 0 ? found : undefined),
    (error) =>
      hasCode(error, 'LOCK_TIMEOUT') || error instanceof ConnectionError
        ? undefined
        : Promise.reject(error as Error),
  );
}

const waitsForLocks = ({ access, flags }: Wish): boolean =>
  access === Access.take ? (flags & FindFlag.ifExists) !== 0 : access >= Access.shared;

/** Asks one partition for a match, and waits there for as long as one is locked. */
function queueAt(
  task: Task,
  partition: number,
  { filter, access, flags }: Wish,
): Queued<Entry[] | undefined> {
  const certain = (flags & FindFlag.ifExists) | FindFlag.scattered;
  const request = task.request(partition, Find, [filter, access, certain, 1, null], asIs);
  request.flags = TxFlag.tentative;
  const { promise } = request.start(task.scope);
  return {
    promise: orMiss(promise.catch((error: unknown) => (error === CANCELLED ? [] : Promise.reject(error)))),
    cancel: () => request.cancel(),
    markOnlyWait: () => request.markOnlyWait(),
  };
}

/**
 * Waits for the transaction's earlier calls on entries that match. A partition keeps a request behind those,
 * but one that is only a try would give up there, and be answered from the other partitions.
 */
async function followOthers(task: Task, { filter, access }: Wish): Promise<void> {
  const looks = task.scope.cluster.all.map((partition): Started<unknown> => {
    const flags = FindFlag.peek | FindFlag.scattered;
    const look = task.request(partition, Find, [filter, access, flags, 0, null], asIs);
    look.flags = TxFlag.tentative;
    look.start(task.scope);
    task.turn?.dependsOn([look]);
    return {
      promise: look.promise.catch(
        (error: unknown) => error instanceof ConnectionError || Promise.reject(error),
      ),
      cancel: () => look.cancel(),
    };
  });
  await gather(looks);
}

async function findOne(task: Task, wish: Wish): Promise<Entry[]> {
  const { scope } = task;
  const partitions = scope.cluster.all;
  const strict = isStrict(task, wish);
  scope.checkReach(partitions, strict ? 'all' : 'any');
  if (task.followsOthers) await followOthers(task, wish);
  const found = await hunt(task, {
    ...wish,
    partitions,
    keepsPlace: (wish.flags & FindFlag.wait) !== 0 && task.timeoutMs > 0,
    attempt: (partition) => orMiss(tryNow(task, partition, wish, 1).promise),
    queueAt: waitsForLocks(wish) ? (partition) => queueAt(task, partition, wish) : undefined,
  });
  if (!strict) return found ?? [];
  if (!found) return takeInTurn(task, wish);
  scope.joinAll();
  return found;
}

/** Takes from each partition in turn with the full force of the isolation, so that a short answer holds. */
async function takeInTurn(task: Task, { filter, access, limit, ordering }: Wish): Promise<Entry[]> {
  const found: Entry[] = [];
  for (const partition of task.scope.cluster.all) {
    if (found.length >= limit) break;
    const entries = await task.send(
      partition,
      Find,
      [filter, access, 0, limit - found.length, ordering],
      asIs,
    ).promise;
    for (const entry of entries) found.push(entry);
  }
  return found;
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
