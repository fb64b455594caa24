/** The handlers for a connection's own calls, and for the partition's status. */
import { CANCELLED } from '../../protocol/message.js';
import * as messages from '../../protocol/session-messages.js';
import type { Steps } from '../slicing/slicer.js';
import type { Session } from '../state/session.js';
import type { EngineParts, Serve } from './control.js';

export function serveSessionRequests(
  serve: Serve,
  { tables, scheduler, transactions, sessions }: EngineParts,
): void {
  serve(messages.Cancel, (session, { callId }) => {
    const call = session.calls.get(callId);
    if (call) scheduler.cancel(call, CANCELLED);
    return callId === 0 && session.atGates.size > 0 ? afterLongWork(session) : undefined;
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

/**
 * A client cancels the call 0 as a probe: an earlier request that is still unanswered when that is must be waiting for a
 * lock or a match. So the answer is put off for as long as an earlier request is only held up by long work.
 */
function* afterLongWork({ atGates }: Session): Steps {
  const earlier = [...atGates];
  for (let call; (call = earlier.find((other) => atGates.has(other)));) yield call.wait!.gate;
}
