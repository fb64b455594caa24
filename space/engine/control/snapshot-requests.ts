/** The handlers that open and close views. `protocol/snapshot-messages.ts` says how they make a snapshot. */
import { CloseView, Hold, MAX_HOLD_MS, OpenView, RenewView } from '../../protocol/snapshot-messages.js';
import type { Session } from '../state/session.js';
import { View } from '../state/view.js';
import { VIEW_CLOSED } from '../tables/views.js';
import type { EngineParts, Serve } from './control.js';

export function serveSnapshotRequests(serve: Serve, parts: EngineParts): void {
  const { tables, budget, outcomes, transactions, hold, runtime, nextSeq } = parts;
  const { views } = tables;
  const holderOf = (session: Session, viewId: number): string => `${session.key} ${viewId}`;
  const close = (session: Session, viewId: number): void => {
    const view = session.views.get(viewId);
    if (view) views.close(view);
    session.views.delete(viewId);
  };

  serve(Hold, function* (session, { viewId, holdMs }) {
    yield* transactions.awaitCommits();
    const held = hold.begin(holderOf(session, viewId), Math.min(holdMs, MAX_HOLD_MS));
    const decided = held
      ? outcomes.unconfirmed.values().flatMap(({ xid, reason }) => (reason ? [] : xid))
      : null;
    return { decided, restMs: hold.restMs };
  });
  serve(OpenView, function* (session, { viewId, held, decided, leaseMs }) {
    if (!held) yield* transactions.awaitCommits();
    const opened = !session.closed && (!held || hold.end(holderOf(session, viewId)));
    if (opened) {
      close(session, viewId);
      // An expired view stays on its connection, to say why it has expired, until that has too many.
      if (session.views.size >= budget.limits.snapshots)
        for (const [id, { expired }] of session.views) if (expired) session.views.delete(id);
      budget.checkRoomFor('snapshots', views.whole.size);
      const view = views.open(new View(nextSeq(), runtime.wallNow(), new Set(decided), undefined));
      session.views.set(viewId, view);
      views.renew(view, leaseMs);
    }
    return { opened, restMs: hold.restMs };
  });
  serve(RenewView, (session, { viewId, leaseMs }) => views.renew(viewOf(session, viewId), leaseMs));
  serve(CloseView, (session, { viewId }) => {
    hold.end(holderOf(session, viewId));
    close(session, viewId);
  });
}

/** Gives a connection's view, and throws if that can't be used any more. */
export function viewOf(session: Session, viewId: number): View {
  const view = session.views.get(viewId);
  if (!view || view.expired) throw view?.expired ?? VIEW_CLOSED;
  return view;
}
