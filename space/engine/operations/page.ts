/**
 * One batch of an iteration. The table's order is the cursor: an entry keeps its place, so it is passed exactly once.
 */
import { projectionOf } from '../../model/paths.js';
import { BATCH_BYTES } from '../../model/weight.js';
import type { Cursor, Page } from '../../protocol/data-messages.js';
import type { BodyOf } from '../../protocol/data-request.js';
import type { ResultOf } from '../../protocol/message.js';
import { isSerializable } from '../isolation/visibility.js';
import type { Steps } from '../slicing/slicer.js';
import { type Call, Wait } from '../state/call.js';
import type { Iterations } from '../state/iterations.js';
import type { Context } from './context.js';
import { listed } from './locking.js';
import type { Hit } from './matches.js';
import { everything, findAll, read } from './queries.js';

/** No index leads to the former places of the rows that have moved, so a page looks at no more of them than this. */
const MAX_MOVED = 1000;

export function* page(
  context: Context,
  call: Call,
  body: BodyOf<typeof Page>,
): Steps<ResultOf<typeof Page> | Wait> {
  // Nothing moves in a view.
  const iterations = call.view ? undefined : call.table.iterations;
  const found = yield* readPage(context, call, body, iterations, ({ value }) => value);
  return found instanceof Wait ? found : { entries: found.items, next: found.next };
}

/** Without `iterations`, entries come in their true order, and one that moves meanwhile may be missed. */
export function* readPage<T>(
  context: Context,
  call: Call,
  { filter, access, limit, select, cursor }: BodyOf<typeof Page>,
  iterations: Iterations | undefined,
  itemOf: (hit: Hit) => T,
): Steps<{ items: T[]; next: Cursor | null } | Wait> {
  const { table, session } = call;
  // The first page locks the whole template, so it must wait for every pending match: one may commit to a later place.
  if (!cursor && isSerializable(call, access)) {
    const whole = yield* findAll(context, call, filter, everything(access));
    if (whole instanceof Wait) return whole;
  }
  // Entries that came after the first page are left out, so that a walk always ends.
  const { after, until } = cursor ?? { after: 0, until: table.rows.lastSeq };
  let left = MAX_MOVED;
  const upTo = Math.min(until, iterations?.moved.find(() => --left === 0, after)?.seq ?? Infinity);
  const options = {
    access,
    limit: Math.min(limit, context.budget.limits.resultEntries),
    ordering: null,
    oldestFirst: true,
    givesEntries: true,
    project: select ? projectionOf(select) : undefined,
    range: { iterations, after, upTo, weight: BATCH_BYTES },
  };
  // The iteration counts from now, since entries may move while its first page is being read.
  if (!cursor && iterations) {
    iterations.begin(session);
    session.iterated.add(table);
  }
  let goesOn = cursor !== null;
  try {
    let reached = upTo;
    const items = yield* read(context, call, filter, options, ({ hits, limit: most }) => {
      if (hits.length > 0 && hits.length === most) reached = hits.at(-1)!.seq;
      return listed(context, call, hits.length, (at) => itemOf(hits[at]!));
    });
    if (items instanceof Wait) return items;
    goesOn = reached < until;
    return { items, next: goesOn ? { after: reached, until } : null };
  } finally {
    if (!goesOn) iterations?.end(session, 1);
  }
}
