/** The handlers for the requests that share, end and inspect transactions. */
import * as messages from '../../protocol/transaction-messages.js';
import { undoCall } from '../scheduler/undoing.js';
import { edgesOf } from '../scheduler/wait-graph.js';
import { reportEdges, reportWaits } from '../scheduler/wait-reports.js';
import type { Txn } from '../state/txn.js';
import type { EngineParts, Serve } from './control.js';

/** What the heap needs to keep the outcome of a transaction with a chosen id, as a weight. */
const OUTCOME_WEIGHT = 200;

export function serveTransactionRequests(serve: Serve, parts: EngineParts): void {
  const { scheduler, transactions, outcomes, protocol, sharing, budget } = parts;
  serve(messages.ClaimId, (session, { header }) => {
    budget.checkHeap(OUTCOME_WEIGHT, OUTCOME_WEIGHT * outcomes.size);
    protocol.claimId(session, header);
  });
  serve(messages.Extend, (session, { xid, leaseMs }) =>
    transactions.extend(transactions.enlist(session, xid), leaseMs),
  );
  serve(messages.Undo, (session, { xid, key, callId }) => {
    const txn = protocol.opened(xid, key);
    if (txn?.state !== 'active') throw transactions.notOpen(xid);
    return undoCall(parts, txn, session, callId);
  });

  serve(messages.Prepare, (_, args) => protocol.prepare(args));
  serve(messages.Commit, (_, args) => protocol.commit(args));
  serve(messages.Abort, (session, args) => protocol.abort(session, args));
  serve(messages.Finish, (_, args) => protocol.finish(args));
  serve(messages.Confirm, (_, args) => protocol.confirm(args));
  serve(messages.Heard, (session, { xids }) => xids.forEach((xid) => outcomes.heard(xid, session.key)));
  serve(messages.Inquire, (_, { xid, history }) => protocol.inquire(xid, history));
  serve(messages.Lookup, (_, { id }) => protocol.lookup(id));
  serve(messages.Release, (_, { xid, hold }) => outcomes.release(xid, hold));
  serve(messages.Held, () => protocol.held());
  serve(messages.Intervene, (_, args) => protocol.intervene(args));

  serve(messages.Enrol, (session, args) => sharing.enrol(session, args));
  serve(messages.Register, (_, args) => sharing.register(args));
  serve(messages.Enter, (session, args) => sharing.enter(session, args));
  serve(messages.Leave, (session, args) => sharing.leave(session, args));
  serve(messages.Seal, (session, { xid }) => sharing.seal(session, xid));

  serve(messages.Waits, () => reportEdges(scheduler.inTransactions));
  serve(messages.WaitsOf, (_, { xids }) =>
    reportWaits(
      xids.map((xid) => transactions.open.get(xid)),
      scheduler.inTransactions,
    ),
  );
  serve(messages.BreakDeadlock, (_, args) => scheduler.breakDeadlock(args));
  serve(messages.Transactions, () => transactions.open.values().map(describe));
}

function describe({ xid, id, age, state, stranded, lockCount, calls }: Txn): messages.TransactionData {
  const holders = [...(calls ?? [])]
    .flatMap(edgesOf)
    .flatMap(({ holder }) => (holder.implicit ? [] : holder.id));
  return {
    xid,
    id,
    age,
    prepared: state === 'prepared',
    stranded,
    locks: lockCount,
    waitsFor: [...new Set(holders)],
  };
}
