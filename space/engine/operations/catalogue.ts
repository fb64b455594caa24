/** The operation that serves each data message. */
import { unexpectedCount } from '../../model/errors.js';
import * as messages from '../../protocol/data-messages.js';
import type { ArgsOf, Message } from '../../protocol/message.js';
import { type Call, type Operation, Wait } from '../call.js';
import { dump, load } from './backup.js';
import { fetch, get, getMany } from './by-id.js';
import { claim } from './claim.js';
import type { Context } from './context.js';
import { find } from './find.js';
import { aggregate, count, explain, list, page } from './survey.js';
import { change, clear, renew, write, writeMany } from './write.js';

type Handler<A extends unknown[] = never, R = unknown> = (context: Context, call: Call, args: A) => R | Wait;

const HANDLERS = new Map<number, Handler>();

function serve<A extends unknown[], R>(kind: Message<A, R>, handler: NoInfer<Handler<A, R>>): void {
  HANDLERS.set(kind.code, handler);
}

serve(messages.Write, write);
serve(messages.WriteMany, writeMany);
serve(messages.Get, get);
serve(messages.GetMany, getMany);
serve(messages.Find, find);
serve(messages.List, list);
serve(messages.Page, page);
serve(messages.Count, count);
serve(messages.Aggregate, aggregate);
serve(messages.Clear, clear);
serve(messages.Change, change);
serve(messages.Renew, renew);
serve(messages.Explain, explain);
serve(messages.Claim, claim);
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
  return results;
}

/** Indexed by message code. */
export function operationsFor(context: Context): (Operation | undefined)[] {
  const operations: (Operation | undefined)[] = [];
  for (const [code, handler] of HANDLERS)
    operations[code] = (call) => handler(context, call, call.args as never);
  return operations;
}
