/** The reads that combine all partitions' answers: `readMultiple`, `iterate`, `count`, `aggregate` and `explain`. */
import { Aggregation, type Subtotal, copyAggregateSpec } from '../../space/model/aggregation.js';
import { SpaceError } from '../../space/model/errors.js';
import { comparatorOf } from '../../space/model/ordering.js';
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
import type { Call } from '../calls/call.js';
import { type Plan, Route, asIs } from '../calls/plan.js';
import { gather } from '../calls/request.js';
import type { Scope } from '../calls/scope.js';
import type { Session } from '../cluster/session.js';
import type { AnyType } from '../types/entry-type.js';
import {
  type IterateOptions,
  type ReadMultipleOptions,
  type ReadOptions,
  type TakeMultipleOptions,
  accessToQuery,
  notForSnapshots,
  orderingOf,
} from './options.js';
import { ownEntries } from './results.js';
import { partitionsFor } from './routing.js';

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

/** Sends reads to several partitions at once. If they lock and one of them fails, the others give their locks back. */
export function scatterRead<F>(call: Call, routes: readonly Route<F>[], access: Access): Promise<F[]> {
  const { scope } = call;
  scope.checkLocal(
    routes.map(({ partition }) => partition),
    'all',
  );
  const sendAll = (part: Call): Promise<F[]> => gather(routes.map((route) => part.send(route)));
  const locks = scope.isolation !== undefined && access >= Access.shared && routes.length > 1;
  return locks ? call.atomically(sendAll) : sendAll(call);
}

function selectionOf({ select }: Selecting): string[] | null {
  if (select?.length === 0) throw new SpaceError('INVALID_QUERY', 'select needs at least one field.');
  return select ? Array.from(select, (path) => checkPath(path, 'INVALID_QUERY', 'select')) : null;
}

export function routeReadMultiple(
  scope: Scope,
  type: AnyType,
  template: unknown,
  options: ReadMultipleOptions<unknown> & Selecting,
): Plan<Entry[]> {
  if (scope.isSnapshot && options.lockedBy !== undefined) throw notForSnapshots('lockedBy');
  const body = {
    filter: toFilter(template),
    access: accessToQuery(scope, options),
    limit: options.limit ?? Infinity,
    ordering: orderingOf(options),
    select: selectionOf(options),
    lockedBy: options.lockedBy === undefined ? null : { id: options.lockedBy },
  };
  const { filter, access, limit, ordering, select } = body;
  const partitions = partitionsFor(scope.cluster, type, filter);
  if (partitions.length === 1) return new Route(partitions[0]!, List, body, ownEntries<Entry>);
  // The merge needs the fields that it orders by, whether they are selected or not.
  if (select && ordering) body.select = [...select, ...ordering.map(({ path }) => path)];
  const routes = partitions.map((partition) => new Route(partition, List, body, asIs<Entry[]>));
  return {
    async run(call) {
      const all = (await scatterRead(call, routes, access)).flat();
      const entries = (ordering ? all.sort(comparatorOf(ordering)) : all).slice(0, limit);
      const selected = select && ordering ? entries.map(projectionOf(select)) : entries;
      return ownEntries(selected, !scope.handle.options.borrowsResults);
    },
  };
}

/**
 * Gives a function that gives the plan for the next batch, or undefined at the end. Each plan must have run before the
 * next.
 */
export function routePages(
  scope: Scope,
  type: AnyType,
  template: unknown,
  options: IterateOptions & Selecting,
): () => Plan<Entry[]> | undefined {
  const filter = toFilter(template);
  const access = accessToQuery(scope, options);
  const [limit, select] = [options.batch ?? DEFAULT_BATCH, selectionOf(options)];
  const remaining = [...partitionsFor(scope.cluster, type, filter)];
  scope.checkLocal(remaining, 'all');
  let cursor: Cursor | null = null;
  let lastSession: Session | undefined;
  const page: Plan<Entry[]> = {
    async run(call) {
      const partition = remaining[0]!;
      const route = new Route(
        partition,
        Page,
        { filter, access, limit, select, cursor },
        (answer, direct) => ({
          entries: ownEntries(answer.entries, direct),
          next: answer.next,
          session: scope.cluster.session(partition),
        }),
      );
      const { entries, next, session } = await route.run(call);
      // The partition may have restarted, and then the cursor would skip or repeat entries.
      if (cursor && session !== lastSession) {
        const message = `iterate lost its place when the connection to partition ${partition} broke; start it again.`;
        throw new SpaceError('UNAVAILABLE', message);
      }
      [lastSession, cursor] = [session, next];
      if (!cursor) remaining.shift();
      return entries;
    },
  };
  return () => (remaining.length > 0 ? page : undefined);
}

export function routeCount(
  scope: Scope,
  type: AnyType,
  template: unknown,
  options: ReadOptions,
): Plan<number> {
  const body = { filter: toFilter(template), access: accessToQuery(scope, options) };
  const routes = partitionsFor(scope.cluster, type, body.filter).map(
    (partition) => new Route(partition, Count, body, asIs<number>),
  );
  return {
    run: async (call) =>
      (await scatterRead(call, routes, body.access)).reduce((sum, count) => sum + count, 0),
  };
}

export function routeAggregate(
  scope: Scope,
  type: AnyType,
  template: unknown,
  options: ReadOptions,
): Plan<Entry[]> {
  const body = {
    filter: toFilter(template),
    access: accessToQuery(scope, options),
    spec: copyAggregateSpec({ ...options }),
  };
  const routes = partitionsFor(scope.cluster, type, body.filter).map(
    (partition) => new Route(partition, Aggregate, body, asIs<Subtotal[]>),
  );
  return {
    async run(call) {
      const aggregation = new Aggregation(body.spec);
      for (const subtotal of (await scatterRead(call, routes, body.access)).flat())
        aggregation.addSubtotal(subtotal);
      return aggregation.rows();
    },
  };
}

export function routeExplain(
  scope: Scope,
  type: AnyType,
  template: unknown,
  options: TakeMultipleOptions<unknown>,
): Plan<Explanation> {
  const body = {
    filter: toFilter(template),
    limit: options.limit ?? Infinity,
    ordering: orderingOf(options),
  };
  const partitions = partitionsFor(scope.cluster, type, body.filter);
  return {
    async run(call) {
      // It locks nothing, so no partition need join a transaction for it.
      const outside = call.with({ scope: scope.autocommit });
      const answers = await gather(partitions.map((partition) => outside.ask(partition, Explain, body)));
      // Each partition plans by its own data. The one with the most to look at speaks for all.
      const { index, sorts } = answers.reduce((a, b) => (b.candidates > a.candidates ? b : a));
      const candidates = answers.reduce((sum, answer) => sum + answer.candidates, 0);
      return {
        partitions: [...partitions],
        index: index?.length === 1 ? index[0]! : index,
        sorts,
        candidates,
      };
    },
  };
}
