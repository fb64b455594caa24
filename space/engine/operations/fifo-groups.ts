/** Taking from a type with FIFO groups: only a group's oldest match is on offer, and only to one taker at a time. */
import { comparatorOf } from '../../model/ordering.js';
import type { Id } from '../../model/values.js';
import { Access } from '../../protocol/data-messages.js';
import type { Visitor } from '../collections/seq-set.js';
import type { Call } from '../state/call.js';
import type { Row } from '../state/row.js';
import type { Query } from '../store/query.js';
import { type Found, type Search, examine, hitOrder } from './search.js';

/**
 * Gives the group's match that another transaction is taking. An older entry can appear meanwhile, and must wait for
 * that.
 */
function takenByAnother(call: Call, query: Query, group: Id): Row | undefined {
  const taken = call.table.groupTakes.get(group);
  if (!taken) return undefined;
  for (const row of taken) if (row.lock!.owner !== call.txn && query.matches(row.value!)) return row;
  return undefined;
}

/** Offers the rows of groups, oldest first, and closes each group at the first match that can't be taken. */
class GroupWalk {
  readonly found: Found = { hits: [], obstacles: [] };
  readonly closed = new Set<Id>();

  constructor(
    readonly call: Call,
    readonly query: Query,
    /** Whether a group gives only its oldest match, or a run of them. */
    readonly gives: 'head' | 'run',
  ) {}

  /** Gives whether the row's group is now closed. */
  visit(row: Row): boolean {
    const { call, query, found } = this;
    const group = call.table.shape.routingOf((row.value ?? row.pending)!);
    if (this.closed.has(group)) return true;
    const { hits, obstacles } = found;
    const [hitsBefore, obstaclesBefore] = [hits.length, obstacles.length];
    examine(call, query, Access.take, row, found);
    let closes = obstacles.slice(obstaclesBefore).some(({ kind }) => kind !== 'pending');
    if (hits.length > hitsBefore) {
      const busy = takenByAnother(call, query, group);
      if (busy) obstacles.push({ row: busy, value: busy.value!, kind: 'locked' });
      if (busy || row.backingOff) hits.pop();
      closes = this.gives === 'head' || hits.length === hitsBefore;
    }
    if (closes) this.closed.add(group);
    return closes;
  }

  /** Gives the visitor for one group's rows, which stops once the group is closed or has given `limit` hits. */
  groupVisitor(limit: number): Visitor<Row> {
    const enough = this.found.hits.length + limit;
    return (row) => this.visit(row) || this.found.hits.length >= enough;
  }
}

export function searchGroups(call: Call, query: Query, { limit, ordering }: Search): Found {
  const { rows } = call.table;
  const walk = new GroupWalk(call, query, ordering ? 'head' : 'run');
  const { hits } = walk.found;
  if (limit === 0) return walk.found;
  if (query.routing !== undefined) {
    rows.scanGroup(query.routing, walk.groupVisitor(limit));
    return walk.found;
  }

  // Walking all rows by age is quick while few are passed over. Behind a long closed group it isn't,
  // and then it is quicker to look at the head of each group.
  const path = rows.plan(query, { limit, ordering: null, oldestFirst: true });
  const wanted = ordering ? Infinity : limit;
  let passedOver = 0;
  let reached = 0;
  if (path.order === 'age') {
    path.scan((row) => {
      if (walk.visit(row)) passedOver++;
      reached = row.seq;
      return hits.length >= wanted || passedOver > rows.groupCount;
    });
  }
  if (hits.length < wanted && (path.order !== 'age' || passedOver > rows.groupCount)) {
    rows.scanEachGroup(() => walk.groupVisitor(limit), reached);
  }
  hits.sort(hitOrder(ordering ? comparatorOf(ordering) : undefined));
  return hits.length < limit ? walk.found : { hits: hits.slice(0, limit), obstacles: [] };
}

/** Whether a group has an entry for a waiting taker. */
export function groupHasMatch(call: Call, query: Query, group: Id): boolean {
  // Every waiting taker is asked, so the usual answer comes before any walk.
  if (takenByAnother(call, query, group)) return false;
  const walk = new GroupWalk(call, query, 'head');
  call.table.rows.scanGroup(group, walk.groupVisitor(1));
  return walk.found.hits.length > 0;
}
