/**
 * One batch of an iteration. The table's order is the cursor: an entry keeps its place, so it is passed exactly once.
 */
import { batchLength, weightOf } from '../../model/weight.js';
import type { Page } from '../../protocol/data-messages.js';
import type { BodyOf } from '../../protocol/data-request.js';
import type { ResultOf } from '../../protocol/message.js';
import { isSerializable } from '../isolation/visibility.js';
import { type Call, Wait } from '../state/call.js';
import type { Iterations } from '../state/iterations.js';
import type { Context } from './context.js';
import { entriesOf, everything, findAll, read } from './queries.js';

export function page(
  context: Context,
  call: Call,
  { filter, access, limit, select, cursor }: BodyOf<typeof Page>,
  iterations = call.table.iterations,
): ResultOf<typeof Page> | Wait {
  const { table, session } = call;
  // The first page locks the whole template, so it must wait for every pending match: one may commit to a later place.
  const whole =
    !cursor && isSerializable(call, access) ? findAll(call, filter, everything(access)) : undefined;
  if (whole instanceof Wait) return whole;
  // Entries that came after the first page are left out, so that a walk always ends.
  const { after, until } = cursor ?? { after: 0, until: table.rows.lastSeq };
  const most = Math.min(limit, context.budget.limits.resultEntries);
  const upTo = Math.min(until, rangeEnd(iterations, after, most));
  const options = {
    access,
    limit: most,
    ordering: null,
    oldestFirst: true,
    range: { iterations, after, upTo },
  };
  const hits = read(context, call, filter, options, (all) => all);
  if (hits instanceof Wait) return hits;
  const entries = entriesOf(hits, select);
  const length = batchLength(entries.length, (at) => weightOf(entries[at]));
  const full = length > 0 && (length < hits.length || length === most);
  const reached = full ? iterations.placeOf(hits[length - 1]!.row) : upTo;
  const ended = reached >= until;
  if (!cursor && !ended) {
    iterations.begin(session);
    session.iterated.add(table);
  } else if (cursor && ended) {
    iterations.end(session, 1);
  }
  return { entries: entries.slice(0, length), next: ended ? null : { after: reached, until } };
}

/** No index leads to the former places of the rows that have moved, so a page looks at a bounded number of them. */
function rangeEnd({ moved }: Iterations, after: number, limit: number): number {
  let left = Math.max(1000, limit);
  return moved.find(() => --left === 0, after)?.seq ?? Infinity;
}
