/** Works out which partitions a call has to go to. */
import { SpaceError, show } from '../../space/model/errors.js';
import { type Filter, fixedValue, requiredTerms } from '../../space/model/filter.js';
import { ID, checkArgument } from '../../space/model/options.js';
import { type Id, isId } from '../../space/model/values.js';
import type { Cluster } from '../cluster/cluster.js';
import type { AnyType } from '../types/entry-type.js';

/** Where the entry with a given id is. */
export interface Address {
  readonly id: Id;
  /** It is null for a type whose id is also its routing value. */
  readonly routing: Id | null;
  readonly partition: number;
  readonly key: Id;
}

export function addressOf(
  cluster: Cluster,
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

/** Where the matches of a template are. */
export interface Destination {
  /** The only partition that can have matches, if there is just one. */
  readonly partition: number | undefined;
  /** The key of the only entry that can match, if there is just one. */
  readonly key: Id | undefined;
}

export function destinationOf(cluster: Cluster, { shape }: AnyType, filter: Filter): Destination {
  const terms = requiredTerms(filter);
  const routing = fixedValue(terms, shape.definition.routing);
  if (!isId(routing)) return { partition: cluster.all.length === 1 ? 0 : undefined, key: undefined };
  const id = shape.routed ? fixedValue(terms, shape.definition.id) : routing;
  return { partition: cluster.partitionOf(routing), key: isId(id) ? shape.key(id, routing) : undefined };
}

export function partitionsFor(cluster: Cluster, type: AnyType, filter: Filter): readonly number[] {
  const { partition } = destinationOf(cluster, type, filter);
  return partition === undefined ? cluster.all : [partition];
}

/** The items of a list that belong to one partition, with the places that they have in that list. */
export interface Share<T> {
  readonly partition: number;
  readonly items: T[];
  readonly places: number[];
}

export function splitByPartition<T>(items: readonly T[], partitionOf: (item: T) => number): Share<T>[] {
  const shares: Share<T>[] = [];
  const byPartition: Share<T>[] = [];
  items.forEach((item, place) => {
    const partition = partitionOf(item);
    if (!byPartition[partition]) shares.push((byPartition[partition] = { partition, items: [], places: [] }));
    byPartition[partition].items.push(item);
    byPartition[partition].places.push(place);
  });
  return shares;
}

/** Puts the results for each share back in the order of the list that was split. */
export function mergeShares<R>(shares: readonly Share<unknown>[], results: readonly R[][]): R[] {
  const merged = new Array<R>(shares.reduce((sum, { places }) => sum + places.length, 0));
  shares.forEach(({ places }, share) =>
    places.forEach((place, at) => (merged[place] = results[share]![at]!)),
  );
  return merged;
}
