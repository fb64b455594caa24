/** The handlers for a connection's own calls, and for the partition's status. */
import { CANCELLED } from '../../protocol/message.js';
import * as messages from '../../protocol/session-messages.js';
import type { EngineParts, Serve } from './control.js';

export function serveSessionRequests(
  serve: Serve,
  { tables, scheduler, transactions, sessions }: EngineParts,
): void {
  serve(messages.Cancel, (session, { callId }) => {
    const call = session.calls.get(callId);
    if (call) scheduler.cancel(call, CANCELLED);
  });
  serve(messages.OnlyWait, (session, { callId }) => {
    const call = session.calls.get(callId);
    if (!call) return;
    call.onlyWait = true;
    scheduler.retry(call);
  });
  serve(messages.BoundWork, (session, { callId }) => {
    const call = session.calls.get(callId);
    if (call) scheduler.bound(call);
  });
  serve(messages.CancelAll, (session) => scheduler.cancelAll(session));
  serve(messages.AnnounceManager, (session, { url }) => void (session.managerUrl = url));
  serve(messages.Status, function* () {
    yield* transactions.awaitCommits();
    tables.expiry.catchUp();
    return {
      types: Array.from(tables.byName.values(), ({ shape, size }) => ({
        definition: shape.definition,
        entries: size,
      })),
      managers: [...new Set([...sessions].flatMap(({ managerUrl }) => managerUrl ?? []))],
    };
  });
}
