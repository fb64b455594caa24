/** readById, takeById, readByIds and renew. */
import { SpaceError, show } from '../../space/model/errors.js';
import { ARRAY, DURATION, ID, checkArgument } from '../../space/model/options.js';
import type { Entry, Id } from '../../space/model/values.js';
import { Access, Get, GetMany, Renew } from '../../space/protocol/data-messages.js';
import type { ArgsOf } from '../../space/protocol/message.js';
import type { AnyType } from '../entry-type.js';
import type { Scope } from '../scope.js';
import { type ReadOptions, accessFor } from './options.js';
import { type Plan, Routed, byPartition, onlyPartition, ownEntry, routed } from './plan.js';
import { scatterRead } from './surveys.js';

interface Options extends ReadOptions {
  readonly routing?: Id;
}

export interface Address {
  readonly id: Id;
  /** Null where the id routes. */
  readonly routing: Id | null;
  readonly partition: number;
  readonly key: Id;
}

export function addressOf(
  { cluster }: Scope,
  { shape, name }: AnyType,
  given: unknown,
  routing: Id | undefined,
): Address {
  checkArgument(name, 'the id', given, ID);
  const id = given as Id;
  if (shape.routed ? routing === undefined : routing !== undefined && routing !== id) {
    const field = show(shape.definition.routing);
    const advice = shape.routed ? `a call by id needs { routing } too` : 'leave out { routing }';
    throw new SpaceError('INVALID_ARGUMENT', `${name} is routed by ${field}, so ${advice}.`);
  }
  return {
    id,
    routing: shape.routed ? routing! : null,
    partition: cluster.partitionOf(routing ?? id),
    key: shape.key(id, routing ?? id),
  };
}

function planGet(
  scope: Scope,
  type: AnyType,
  given: unknown,
  options: Options,
  access: Access,
): Plan<Entry | null> {
  const { id, routing, partition, key } = addressOf(scope, type, given, options.routing);
  const args: ArgsOf<typeof Get> = [0, null, 0, id, routing, access];
  return new Routed(partition, Get, args, ownEntry, key);
}

export function planReadById(scope: Scope, type: AnyType, id: unknown, options: Options): Plan<Entry | null> {
  return planGet(
    scope,
    type,
    id,
    options,
    scope.lockFor(type, accessFor(scope, options.modifiers, Access.shared), options.modifiers),
  );
}

export function planTakeById(scope: Scope, type: AnyType, id: unknown, options: Options): Plan<Entry | null> {
  return planGet(scope, type, id, options, Access.take);
}

const ownAnswers = (entries: (Entry | null)[], direct: boolean): (Entry | null)[] =>
  direct ? entries.map((entry) => ownEntry(entry)) : entries;

export function planReadByIds(
  scope: Scope,
  type: AnyType,
  ids: unknown,
  options: Options,
): Plan<(Entry | null)[]> {
  checkArgument('readByIds', 'the ids', ids, ARRAY);
  const access = scope.lockFor(type, accessFor(scope, options.modifiers, Access.shared), options.modifiers);
  const addresses = [...(ids as unknown[])].map((id) => addressOf(scope, type, id, options.routing));
  const only = onlyPartition(addresses, ({ partition }) => partition);
  const keys = (): Id[] => addresses.map(({ key }) => key);
  if (only !== undefined) {
    const args: ArgsOf<typeof GetMany> = [
      0,
      null,
      0,
      addresses.map(({ id }) => id),
      addresses[0]!.routing,
      access,
    ];
    return new Routed(only, GetMany, args, ownAnswers, undefined, keys);
  }
  const shares = byPartition(addresses, ({ partition }) => partition);
  return {
    keys,
    async run(task) {
      const results = new Array<Entry | null>(addresses.length);
      await scatterRead(task, [...shares.keys()], access, (part, partition) => {
        const { items, places } = shares.get(partition)!;
        return part.send(
          partition,
          GetMany,
          [items.map(({ id }) => id), items[0]!.routing, access],
          (entries) => entries.forEach((entry, at) => (results[places[at]!] = ownEntry(entry))),
        );
      });
      return results;
    },
  };
}

export function planRenew(
  scope: Scope,
  type: AnyType,
  [given, lease]: [unknown, number],
  options: Options,
): Plan<void> {
  checkArgument('renew', 'the lease', lease, DURATION);
  const { id, routing, partition, key } = addressOf(scope, type, given, options.routing);
  return routed(partition, Renew, [id, routing, lease], () => {}, key);
}
