/** The operation that serves each data message. */
import { unexpectedCount } from '../../model/errors.js';
import type { Filter } from '../../model/filter.js';
import type { Value } from '../../model/values.js';
import * as messages from '../../protocol/data-messages.js';
import type { BodyOf, DataMessage } from '../../protocol/data-request.js';
import { type Steps, isSteps } from '../slicing/slicer.js';
import { type Call, type Operation, type Packed, Wait } from '../state/call.js';
import { dump, load } from './backup.js';
import { fetch, get, getMany } from './by-id.js';
import { change, clear } from './change.js';
import { claim } from './claim.js';
import type { Context } from './context.js';
import { find } from './find.js';
import { page } from './page.js';
import { aggregate, count, explain, list } from './queries.js';
import { overwrite, renew, write, writeMany } from './write.js';

type Handler<B = never, R = unknown> = (
  context: Context,
  call: Call,
  body: B,
) => R | Wait | Steps<R | Packed | Wait>;

const HANDLERS = new Map<number, Handler>();

function serve<B, R>(kind: DataMessage<B, R>, handler: NoInfer<Handler<B, R>>): void {
  HANDLERS.set(kind.code, handler);
}

function byTemplate<B extends { filter: Filter }, R>(
  handler: (context: Context, call: Call, body: B) => R,
): typeof handler {
  return (context, call, body) => {
    if (!call.query) context.budget.checkTemplate(body.filter);
    return handler(context, call, body);
  };
}

serve(messages.Write, write);
serve(messages.WriteMany, writeMany);
serve(messages.Overwrite, overwrite);
serve(messages.Get, get);
serve(messages.GetMany, getMany);
serve(messages.Find, byTemplate(find));
serve(messages.List, byTemplate(list));
serve(messages.Page, byTemplate(page));
serve(messages.Count, byTemplate(count));
serve(messages.Aggregate, byTemplate(aggregate));
serve(messages.Clear, byTemplate(clear));
serve(messages.Change, byTemplate(change));
serve(messages.Renew, renew);
serve(messages.Explain, byTemplate(explain));
serve(messages.Claim, byTemplate(claim));
serve(messages.Fetch, fetch);
serve(messages.Atomic, atomic);
serve(messages.Dump, dump);
serve(messages.Load, load);

/**
 * An atomic runs in a transaction of its own. Unlike other operations, it keeps the steps that it has done while it
 * waits.
 */
function* atomic(
  context: Context,
  call: Call,
  { steps }: BodyOf<typeof messages.Atomic>,
): Steps<unknown[] | Wait> {
  const results = (call.results ??= []);
  while (results.length < steps.length) {
    const { kind, typeId, body, expect } = steps[results.length]!;
    call.table = call.session.table(typeId);
    const begun = HANDLERS.get(kind.code)!(context, call, body as never);
    const result = isSteps(begun) ? yield* begun : begun;
    if (result instanceof Wait) return result;
    const found = Array.isArray(result) ? result.length : result === null ? 0 : 1;
    if (expect !== null && found !== expect) throw unexpectedCount(call.table.shape.name, expect, found);
    results.push(kind.result.pack(result));
    call.forgetQuery();
    call.asOf = Infinity;
  }
  context.budget.checkResult(results as Value[]);
  return results;
}

/** Gives the operations, indexed by message code. */
export function operationsFor(context: Context): (Operation | undefined)[] {
  const operations: (Operation | undefined)[] = [];
  for (const [code, handler] of HANDLERS)
    operations[code] = (call) => handler(context, call, call.body as never);
  return operations;
}
