/** readMultiple, iterate, count, aggregate and explain: the reads that combine all partitions' answers. */
import { Aggregation, copyAggregateSpec } from '../../space/model/aggregation.js';
import { SpaceError } from '../../space/model/errors.js';
import type { Filter } from '../../space/model/filter.js';
import { type Ordering, comparatorOf, copyOrdering } from '../../space/model/ordering.js';
import { checkPath, projectionOf } from '../../space/model/paths.js';
import { toFilter } from '../../space/model/template.js';
import type { Entry } from '../../space/model/values.js';
import {
  Access,
  Aggregate,
  Count,
  type Cursor,
  Explain,
  List,
  Page,
} from '../../space/protocol/data-messages.js';
import type { Channel } from '../channel.js';
import type { AnyType } from '../entry-type.js';
import type { Scope } from '../scope.js';
import {
  type IterateOptions,
  type ReadMultipleOptions,
  type ReadOptions,
  type TakeMultipleOptions,
  accessFor,
} from './options.js';
import { type Plan, destinationOf, ownEntries, routed } from './plan.js';
import { type Started, type Task, asIs, gather } from './task.js';

const DEFAULT_BATCH = 1000;

/** How a template would be served. */
export interface Explanation {
  /** The partitions that it goes to. */
  partitions: number[];
  /** The index's field, or fields if it is compound; the id field for a lookup by id; null for a scan. */
  index: string | string[] | null;
  /** Whether all matches have to be found and sorted before the first can be given. */
  sorts: boolean;
  /** How many entries lie on that path, of which a `limit` may need only a few. */
  candidates: number;
}

interface Selecting {
  readonly select?: readonly unknown[];
}

/** One request to each partition. If they lock and one fails, the others give their locks back. */
export function scatterRead<F>(
  task: Task,
  partitions: readonly number[],
  access: Access,
  send: (task: Task, partition: number) => Started<F>,
): Promise<F[]> {
  const { scope } = task;
  scope.checkReach(partitions, 'all');
  const sendAll = (part: Task): Promise<F[]> => gather(partitions.map((partition) => send(part, partition)));
  const locks = scope.isolation !== undefined && access >= Access.shared && partitions.length > 1;
  return locks ? scope.allOrNothing((inner) => sendAll(task.within(inner))) : sendAll(task);
}

export function partitionsFor(scope: Scope, type: AnyType, filter: Filter): readonly number[] {
  const { partition } = destinationOf(scope, type, filter);
  return partition === undefined ? scope.cluster.all : [partition];
}

export function orderingOf({ orderBy }: TakeMultipleOptions<unknown>): Ordering | null {
  const ordering = copyOrdering(Object.entries(orderBy ?? {}));
  return ordering.length > 0 ? ordering : null;
}

function selectionOf({ select }: Selecting): string[] | null {
  if (select?.length === 0) throw new SpaceError('INVALID_QUERY', 'select needs at least one field.');
  return select ? Array.from(select, (path) => checkPath(path, 'INVALID_QUERY', 'select')) : null;
}

export function planReadMultiple(
  scope: Scope,
  type: AnyType,
  template: unknown,
  options: ReadMultipleOptions<unknown> & Selecting,
): Plan<Entry[]> {
  const filter = toFilter(template);
  const access = accessFor(scope, options.modifiers, Access.committed);
  const [limit, ordering, select] = [options.limit ?? Infinity, orderingOf(options), selectionOf(options)];
  const lockedBy = options.lockedBy === undefined ? null : ([options.lockedBy] as [string | null]);
  const partitions = partitionsFor(scope, type, filter);
  if (partitions.length === 1)
    return routed(partitions[0]!, List, [filter, access, limit, ordering, select, lockedBy], ownEntries);
  // The merge needs the fields that it orders by, selected or not.
  const fetched = select && ordering ? [...select, ...ordering.map(([path]) => path)] : select;
  return {
    async run(task) {
      const shares = await scatterRead(task, partitions, access, (part, partition) =>
        part.send(partition, List, [filter, access, limit, ordering, fetched, lockedBy], asIs),
      );
      const entries = (ordering ? shares.flat().sort(comparatorOf(ordering)) : shares.flat()).slice(0, limit);
      return ownEntries(fetched === select ? entries : entries.map(projectionOf(select!)));
    },
  };
}

/** A plan for the next batch of an iteration, or undefined at its end. Each is run before the next is asked for. */
export function planPages(
  scope: Scope,
  type: AnyType,
  template: unknown,
  options: IterateOptions & Selecting,
): () => Plan<Entry[]> | undefined {
  const filter = toFilter(template);
  const access = accessFor(scope, options.modifiers, Access.committed);
  const [batch, select] = [options.batch ?? DEFAULT_BATCH, selectionOf(options)];
  const remaining = [...partitionsFor(scope, type, filter)];
  scope.checkReach(remaining, 'all');
  let cursor: Cursor | null = null;
  let source: Channel | undefined;
  const page: Plan<Entry[]> = {
    async run(task, timeoutMs) {
      const partition = remaining[0]!;
      const request = routed(partition, Page, [filter, access, batch, select, cursor], (answer) => ({
        answer,
        channel: scope.cluster.channel(partition),
      }));
      const { answer, channel } = await request.run(task, timeoutMs);
      // The partition may have restarted, and then the cursor would skip or repeat entries.
      if (cursor && channel !== source) {
        const message = `iterate lost its place when the connection to partition ${partition} broke; start it again.`;
        throw new SpaceError('UNAVAILABLE', message);
      }
      [source, cursor] = [channel, answer[1]];
      if (!cursor) remaining.shift();
      return ownEntries(answer[0]);
    },
  };
  return () => (remaining.length > 0 ? page : undefined);
}

export function planCount(
  scope: Scope,
  type: AnyType,
  template: unknown,
  options: ReadOptions,
): Plan<number> {
  const filter = toFilter(template);
  const access = accessFor(scope, options.modifiers, Access.committed);
  const partitions = partitionsFor(scope, type, filter);
  return {
    async run(task) {
      const counts = await scatterRead(task, partitions, access, (part, partition) =>
        part.send(partition, Count, [filter, access], asIs),
      );
      return counts.reduce((sum, count) => sum + count, 0);
    },
  };
}

export function planAggregate(
  scope: Scope,
  type: AnyType,
  template: unknown,
  options: ReadOptions,
): Plan<Entry[]> {
  const filter = toFilter(template);
  const access = accessFor(scope, options.modifiers, Access.committed);
  const spec = copyAggregateSpec({ ...options });
  const partitions = partitionsFor(scope, type, filter);
  return {
    async run(task) {
      const shares = await scatterRead(task, partitions, access, (part, partition) =>
        part.send(partition, Aggregate, [filter, access, spec], asIs),
      );
      const aggregation = new Aggregation(spec);
      for (const subtotal of shares.flat()) aggregation.addSubtotal(subtotal);
      return aggregation.rows();
    },
  };
}

/** `outside` is the scope to ask in: a plan locks nothing, so no partition joins a transaction for it. */
export function planExplain(
  _scope: Scope,
  type: AnyType,
  [template, outside]: [unknown, Scope],
  options: TakeMultipleOptions<unknown>,
): Plan<Explanation> {
  const filter = toFilter(template);
  const [limit, ordering] = [options.limit ?? Infinity, orderingOf(options)];
  const partitions = partitionsFor(outside, type, filter);
  return {
    async run(task) {
      const part = task.within(outside);
      const plans = await gather(
        partitions.map((partition) => part.send(partition, Explain, [filter, limit, ordering], asIs)),
      );
      // Each partition plans by its own data. The one with the most to look at speaks for all.
      const { index, sorts } = plans.reduce((a, b) => (b.candidates > a.candidates ? b : a));
      const candidates = plans.reduce((sum, plan) => sum + plan.candidates, 0);
      return {
        partitions: [...partitions],
        index: index?.length === 1 ? index[0]! : index,
        sorts,
        candidates,
      };
    },
  };
}
