/** read, take and their IfExists forms, and the steps that takeMultiple shares with them. */
import { hasCode } from '../../space/model/errors.js';
import type { Filter } from '../../space/model/filter.js';
import type { Ordering } from '../../space/model/ordering.js';
import { toFilter } from '../../space/model/template.js';
import type { Entry } from '../../space/model/values.js';
import { ConnectionError } from '../../space/protocol/connection.js';
import { Access, Find, FindFlag, TxFlag } from '../../space/protocol/data-messages.js';
import { CANCELLED } from '../../space/protocol/message.js';
import type { AnyType } from '../entry-type.js';
import type { Scope } from '../scope.js';
import { type Queued, hunt } from './hunt.js';
import { type CallOptions, type ReadOptions, accessFor } from './options.js';
import { type Plan, destinationOf, ownEntry, routed } from './plan.js';
import { type Sending, type Started, type Task, asIs, gather } from './task.js';

export interface Wish {
  readonly filter: Filter;
  readonly access: Access;
  readonly flags: number;
  readonly limit: number;
  readonly ordering: Ordering | null;
}

/** A call that is given a timeout waits for a match. Without one it waits only for locks. */
export const patience = ({ timeout }: CallOptions): number => (timeout === undefined ? 0 : FindFlag.wait);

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

export const isStrict = ({ scope }: Task, { access }: Wish): boolean =>
  scope.isolation === 'SERIALIZABLE' && access >= Access.shared;

/** Asks one partition for what it has at this moment. It joins a transaction only if it gives something. */
export function tryNow(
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

/** A lock or a lost partition is for the watch to wait out or report. */
export function orMiss(entries: Promise<Entry[]>): Promise<Entry[] | undefined> {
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
export async function followOthers(task: Task, { filter, access }: Wish): Promise<void> {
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
export async function takeInTurn(task: Task, { filter, access, limit, ordering }: Wish): Promise<Entry[]> {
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
