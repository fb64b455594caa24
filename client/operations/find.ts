/**
 * The calls that want one match: `read`, `take` and their IfExists forms. `takeMultiple` shares some of their steps.
 */
import { hasCode } from '../../space/model/errors.js';
import { toFilter } from '../../space/model/template.js';
import { type Entry, cloneEntry } from '../../space/model/values.js';
import { ConnectionError } from '../../space/protocol/connection.js';
import { Access, Find, FindFlag, type FindQuery } from '../../space/protocol/data-messages.js';
import { CANCELLED } from '../../space/protocol/message.js';
import type { Call, CallOptions } from '../calls/call.js';
import { type Plan, Route } from '../calls/plan.js';
import { type Cancellable, type Request, gather } from '../calls/request.js';
import type { Scope } from '../calls/scope.js';
import type { AnyType } from '../types/entry-type.js';
import { type LockWait, findAnywhere } from './find-anywhere.js';
import { type ReadOptions, accessToRead } from './options.js';
import { scatterRead } from './queries.js';
import { ownFirstEntry } from './results.js';
import { destinationOf } from './routing.js';

type Found = Plan<Entry | null>;

/** A call that is given a timeout waits for a match. Without one it waits only for locks. */
export const waitFlag = ({ timeout }: CallOptions): number => (timeout === undefined ? 0 : FindFlag.wait);

export function routeRead(scope: Scope, type: AnyType, template: unknown, options: ReadOptions): Found {
  const flags = scope.isSnapshot ? 0 : waitFlag(options);
  return routeFind(scope, type, template, accessToRead(scope, type, options), flags);
}

export function routeReadIfExists(
  scope: Scope,
  type: AnyType,
  template: unknown,
  options: ReadOptions,
): Found {
  return routeFind(scope, type, template, accessToRead(scope, type, options), FindFlag.ifExists);
}

export function routeTake(scope: Scope, type: AnyType, template: unknown, options: CallOptions): Found {
  return routeFind(scope, type, template, Access.take, waitFlag(options));
}

export function routeTakeIfExists(scope: Scope, type: AnyType, template: unknown): Found {
  return routeFind(scope, type, template, Access.take, FindFlag.ifExists);
}

function routeFind(scope: Scope, type: AnyType, template: unknown, access: Access, flags: number): Found {
  const query = { filter: toFilter(template), access, flags, limit: 1, ordering: null };
  const destination = destinationOf(scope.cluster, type, query.filter);
  if (destination.partition !== undefined)
    return new Route(destination.partition, Find, query, ownFirstEntry, destination);
  if (scope.isSnapshot) {
    // No match can appear, move or be locked, so each partition is simply asked once.
    const routes = scope.cluster.all.map((partition) => new Route(partition, Find, query, ownFirstEntry));
    return { run: async (call) => (await scatterRead(call, routes, access)).find(Boolean) ?? null };
  }
  return {
    multiRound: true,
    blocking: (flags & FindFlag.wait) !== 0,
    async run(call) {
      const [entry] = await findOne(call, query);
      return entry ? cloneEntry(entry) : null;
    },
  };
}

async function findOne(call: Call, query: FindQuery): Promise<Entry[]> {
  const { scope } = call;
  const partitions = scope.cluster.all;
  const serializable = isSerializable(call, query);
  scope.checkLocal(partitions, serializable ? 'all' : 'any');
  if (call.followsOthers) await waitForEarlierCalls(call, query);
  const found = await findAnywhere(call, {
    query,
    partitions,
    inOrderOfArrival: (query.flags & FindFlag.wait) !== 0 && call.timeoutMs > 0,
    tryNow: (partition) => orUndefined(tryNow(call, partition, query, 1).promise),
    waitForLock: waitsForLocks(query) ? (partition) => waitForLock(call, partition, query) : undefined,
  });
  if (!serializable) return found ?? [];
  if (!found) return findOnEachInTurn(call, query);
  scope.joinAll();
  return found;
}

/** Whether the answer, an empty one too, must stay true until the transaction commits. */
export const isSerializable = ({ scope }: Call, { access }: FindQuery): boolean =>
  scope.isolation === 'SERIALIZABLE' && access >= Access.shared;

const waitsForLocks = ({ access, flags }: FindQuery): boolean =>
  access === Access.take ? (flags & FindFlag.ifExists) !== 0 : access >= Access.shared;

/** Asks one partition for what it has at this moment. */
export function tryNow(
  call: Call,
  partition: number,
  { filter, access, ordering }: FindQuery,
  limit: number,
  flags = 0,
): Request<Entry[]> {
  return call.askTentatively(
    partition,
    Find,
    { filter, access, flags: flags | FindFlag.scattered, limit, ordering },
    0,
  );
}

/**
 * Gives undefined for no entries. A lock or a lost partition counts as that too, since a watch will wait it out or
 * report it.
 */
export function orUndefined(entries: Promise<Entry[]>): Promise<Entry[] | undefined> {
  return entries.then(
    (found) => (found.length > 0 ? found : undefined),
    (error) =>
      hasCode(error, 'LOCK_TIMEOUT') || error instanceof ConnectionError
        ? undefined
        : Promise.reject(error as Error),
  );
}

/** Asks one partition for a match, and waits there for as long as one is locked. */
function waitForLock(call: Call, partition: number, query: FindQuery): LockWait<Entry[] | undefined> {
  const flags = (query.flags & FindFlag.ifExists) | FindFlag.scattered;
  const request = call.askTentatively(partition, Find, { ...query, flags });
  return {
    promise: orUndefined(
      request.promise.catch((error: unknown) => (error === CANCELLED ? [] : Promise.reject(error))),
    ),
    cancel: () => request.cancel(),
    markOnlyWait: () => request.markOnlyWait(),
  };
}

/**
 * Waits for the transaction's earlier calls on entries that match. A partition keeps a request behind those,
 * but one that can't wait would give up there, and the call would be answered from the other partitions.
 */
export async function waitForEarlierCalls(call: Call, { filter, access }: FindQuery): Promise<void> {
  const body = { filter, access, flags: FindFlag.peek | FindFlag.scattered, limit: 0, ordering: null };
  const peeks = call.scope.cluster.all.map((partition): Cancellable<unknown> => {
    const peek = call.askTentatively(partition, Find, body);
    call.turn?.dependsOn([peek]);
    return {
      promise: peek.promise.catch(
        (error: unknown) => error instanceof ConnectionError || Promise.reject(error),
      ),
      cancel: () => peek.cancel(),
    };
  });
  await gather(peeks);
}

/** Asks each partition in turn with the full force of the isolation level, so that a short answer stays true. */
export async function findOnEachInTurn(call: Call, query: FindQuery): Promise<Entry[]> {
  const found: Entry[] = [];
  for (const partition of call.scope.cluster.all) {
    const limit = query.limit - found.length;
    if (limit <= 0) break;
    for (const entry of await call.ask(partition, Find, { ...query, flags: 0, limit }).promise)
      found.push(entry);
  }
  return found;
}
