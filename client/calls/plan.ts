/** A plan is a call that has been checked, copied and routed, but not yet sent. */
import { type Filter, fixedValue, requiredTerms } from '../../space/model/filter.js';
import { type Entry, type Id, cloneEntry, isId } from '../../space/model/values.js';
import { type DataMessage, type Head, waitsForMatch } from '../../space/protocol/data-messages.js';
import type { AnyType } from '../entry-type.js';
import type { Scope } from '../scope.js';
import { type Finish, Sending, type Started, type Task } from './task.js';

/** A call that is one request to one partition. */
export class Routed<F> {
  constructor(
    readonly partition: number,
    readonly kind: DataMessage,
    /** The head is filled in when it is sent. */
    readonly args: [...Head, ...unknown[]],
    readonly finish: Finish<never, F>,
    /** The key of the only entry that it can touch, if it has one. */
    readonly key: Id | undefined,
    /** The keys of its entries, if it names several. */
    readonly keys?: () => Id[],
  ) {}

  get patient(): boolean {
    return waitsForMatch(this.kind, this.args);
  }

  run(task: Task, timeoutMs: number): Promise<F> {
    return this.send(task, timeoutMs).promise;
  }

  send(task: Task, timeoutMs: number): Started<F> {
    this.args[0] = task.type.handle;
    this.args[1] = null;
    this.args[2] = timeoutMs;
    return new Sending(task, this.partition, this.kind, this.args, this.finish).start(task.scope);
  }
}

/** Any other call. */
export interface Scattered<F> {
  readonly key?: undefined;
  readonly keys?: () => Id[];
  /** Whether it sends more requests once the first are answered, a commit included. */
  readonly inSteps?: boolean;
  /** Whether it waits for a match to appear, and not only for locks. */
  readonly patient?: boolean;
  run(task: Task, timeoutMs: number): Promise<F>;
}

export type Plan<F> = Routed<F> | Scattered<F>;

export function routed<A extends unknown[], R, F>(
  partition: number,
  kind: DataMessage<A, R>,
  args: NoInfer<A>,
  finish: Finish<R, F>,
  key?: Id,
): Routed<F> {
  return new Routed(partition, kind, [0, null, 0, ...args], finish, key);
}

export interface Destination {
  /** The only partition that can have matches, if there is just one. */
  readonly partition: number | undefined;
  readonly key: Id | undefined;
}

export function destinationOf({ cluster }: Scope, type: AnyType, filter: Filter): Destination {
  const { shape } = type;
  const terms = requiredTerms(filter);
  const routing = fixedValue(terms, shape.definition.routing);
  if (!isId(routing)) return { partition: cluster.all.length === 1 ? 0 : undefined, key: undefined };
  const id = shape.routed ? fixedValue(terms, shape.definition.id) : routing;
  return { partition: cluster.partitionOf(routing), key: isId(id) ? shape.key(id, routing) : undefined };
}

/** The partition of all the items, if there are some and they have the same. */
export function onlyPartition<T>(items: readonly T[], partitionOf: (item: T) => number): number | undefined {
  if (items.length === 0) return undefined;
  const first = partitionOf(items[0]!);
  for (let at = 1; at < items.length; at++) if (partitionOf(items[at]!) !== first) return undefined;
  return first;
}

/** Deals items out to their partitions, with the places that they came from. */
export function byPartition<T>(
  items: readonly T[],
  partitionOf: (item: T) => number,
): Map<number, { items: T[]; places: number[] }> {
  const shares = new Map<number, { items: T[]; places: number[] }>();
  items.forEach((item, place) => {
    const partition = partitionOf(item);
    let share = shares.get(partition);
    if (!share) shares.set(partition, (share = { items: [], places: [] }));
    share.items.push(item);
    share.places.push(place);
  });
  return shares;
}

/** What has come over a socket is the caller's already. */
export const ownEntry = (entry: Entry | null, direct = true): Entry | null =>
  direct && entry ? cloneEntry(entry) : entry;
export const ownEntries = (entries: Entry[], direct = true): Entry[] =>
  direct ? entries.map(cloneEntry) : entries;
