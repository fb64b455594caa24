/** The operation that serves each data message. */
import { unexpectedCount } from '../../model/errors.js';
import type { Filter } from '../../model/filter.js';
import type { Value } from '../../model/values.js';
import * as messages from '../../protocol/data-messages.js';
import type { ArgsOf, Message } from '../../protocol/message.js';
import { type Call, type Operation, Wait } from '../call.js';
import { dump, load } from './backup.js';
import { fetch, get, getMany } from './by-id.js';
import { claim } from './claim.js';
import type { Context } from './context.js';
import { find } from './find.js';
import { page } from './page.js';
import { aggregate, count, explain, list } from './survey.js';
import { change, clear, overwrite, renew, write, writeMany } from './write.js';

type Handler<A extends unknown[] = never, R = unknown> = (context: Context, call: Call, args: A) => R | Wait;

const HANDLERS = new Map<number, Handler>();

function serve<A extends unknown[], R>(kind: Message<A, R>, handler: NoInfer<Handler<A, R>>): void {
  HANDLERS.set(kind.code, handler);
}

function byTemplate<A extends [...messages.Head, Filter, ...unknown[]], R>(
  handler: Handler<A, R>,
): Handler<A, R> {
  return (context, call, args) => {
    if (!call.query) context.budget.checkTemplate(args[3]);
    return handler(context, call, args);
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

/** Runs in a transaction of its own. Unlike other operations it keeps the steps it has done while it waits. */
function atomic(
  context: Context,
  call: Call,
  [, , , steps]: ArgsOf<typeof messages.Atomic>,
): unknown[] | Wait {
  const results = (call.results ??= []);
  while (results.length < steps.length) {
    const [code, args, expect] = steps[results.length]!;
    call.table = call.session.table(args[0]);
    const result = HANDLERS.get(code)!(context, call, args as never);
    if (result instanceof Wait) return result;
    const found = Array.isArray(result) ? result.length : result === null ? 0 : 1;
    if (expect !== null && found !== expect) throw unexpectedCount(call.table.shape.name, expect, found);
    results.push(result);
    call.nextStep();
  }
  context.budget.checkResult(results as Value[]);
  return results;
}

/** Indexed by message code. */
export function operationsFor(context: Context): (Operation | undefined)[] {
  const operations: (Operation | undefined)[] = [];
  for (const [code, handler] of HANDLERS)
    operations[code] = (call) => handler(context, call, call.args as never);
  return operations;
}
