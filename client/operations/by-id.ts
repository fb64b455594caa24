/** The calls that name their entries: `readById`, `takeById`, `readByIds` and `renew`. */
import { ARRAY, DURATION, checkArgument } from '../../space/model/options.js';
import type { Entry, Id } from '../../space/model/values.js';
import { Access, Get, GetMany, Renew } from '../../space/protocol/data-messages.js';
import { type Plan, Route } from '../calls/plan.js';
import type { Scope } from '../calls/scope.js';
import type { AnyType } from '../types/entry-type.js';
import { type ReadOptions, accessToRead } from './options.js';
import { scatterRead } from './queries.js';
import { ownEntries, ownEntry } from './results.js';
import { addressOf, mergeShares, splitByPartition } from './routing.js';

interface Options extends ReadOptions {
  readonly routing?: Id;
}

export function routeReadById(
  scope: Scope,
  type: AnyType,
  id: unknown,
  options: Options,
): Plan<Entry | null> {
  return routeGet(scope, type, id, options, accessToRead(scope, type, options));
}

export function routeTakeById(
  scope: Scope,
  type: AnyType,
  id: unknown,
  options: Options,
): Plan<Entry | null> {
  return routeGet(scope, type, id, options, Access.take);
}

function routeGet(
  scope: Scope,
  type: AnyType,
  given: unknown,
  options: Options,
  access: Access,
): Plan<Entry | null> {
  const address = addressOf(scope.cluster, type, given, options.routing);
  const { partition, id, routing } = address;
  return new Route(partition, Get, { id, routing, access }, ownEntry<Entry | null>, address);
}

export function routeReadByIds(
  scope: Scope,
  type: AnyType,
  ids: unknown,
  options: Options,
): Plan<(Entry | null)[]> {
  checkArgument('readByIds', 'the ids', ids, ARRAY);
  const access = accessToRead(scope, type, options);
  const addresses = Array.from(ids as unknown[], (id) => addressOf(scope.cluster, type, id, options.routing));
  const keys = (): Id[] => addresses.map(({ key }) => key);
  const shares = splitByPartition(addresses, ({ partition }) => partition);
  const routes = shares.map(({ partition, items }) => {
    const body = { ids: items.map(({ id }) => id), routing: items[0]!.routing, access };
    return new Route(partition, GetMany, body, ownEntries<Entry | null>, { keys });
  });
  if (routes.length === 1) return routes[0]!;
  return { keys, run: async (call) => mergeShares(shares, await scatterRead(call, routes, access)) };
}

export function routeRenew(
  scope: Scope,
  type: AnyType,
  { id: given, leaseMs }: { id: unknown; leaseMs: number },
  options: Options,
): Plan<void> {
  checkArgument('renew', 'the lease', leaseMs, DURATION);
  const address = addressOf(scope.cluster, type, given, options.routing);
  const { partition, id, routing } = address;
  return new Route(partition, Renew, { id, routing, leaseMs }, () => {}, address);
}
