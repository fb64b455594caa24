/** The handlers for a connection's subscriptions. */
import { SpaceError } from '../../model/errors.js';
import { Access, Page } from '../../protocol/data-messages.js';
import type { ResultOf } from '../../protocol/message.js';
import { type EventData, Poll, Subscribe, Unsubscribe } from '../../protocol/session-messages.js';
import { page } from '../operations/page.js';
import type { Steps } from '../slicing/slicer.js';
import { Call, type Wait } from '../state/call.js';
import type { Session } from '../state/session.js';
import { EVENTS_PER_POLL, Subscription } from '../state/subscription.js';
import { View } from '../state/view.js';
import { Query } from '../store/query.js';
import { type EngineParts, NO_ANSWER_YET, type Serve } from './control.js';

const NO_TRANSACTIONS = new Set<string>();

export function serveSubscriptionRequests(serve: Serve, parts: EngineParts): void {
  const { tables, budget, sessions, runtime, nextSeq } = parts;
  const hasRoomFor = (weight: number): boolean => budget.hasHeapFor(weight);
  serve(Subscribe, (session, { subscriptionId, typeId, filter, kinds, initial, keysOnly }) => {
    const table = session.table(typeId);
    budget.checkTemplate(filter);
    let count = 0;
    for (const { subscriptions } of sessions) count += subscriptions.size;
    budget.checkRoomFor('subscriptions', count);
    const query = new Query(table.shape, filter);
    tables.expiry.catchUp();
    const seq = nextSeq();
    unsubscribe(parts, session, subscriptionId);
    const subscription = new Subscription(session, table, {
      limits: budget.limits,
      hasRoomFor,
      seq,
      query,
      kinds,
      keysOnly,
    });
    session.subscriptions.set(subscriptionId, subscription);
    if (!initial) return;
    const view = tables.views.open(new View(seq, runtime.wallNow(), NO_TRANSACTIONS, table));
    subscription.initial = { view, cursor: null };
  });
  serve(Poll, (session, { subscriptionId }, callId) => {
    const subscription = session.subscriptions.get(subscriptionId);
    if (!subscription) throw new SpaceError('PROTOCOL_ERROR', `There is no subscription ${subscriptionId}.`);
    if (subscription.initial) return nextInitial(parts, session, subscription, callId);
    subscription.poll(callId);
    return NO_ANSWER_YET;
  });
  serve(Unsubscribe, (session, { subscriptionId }) => unsubscribe(parts, session, subscriptionId));
}

export function unsubscribe(
  { tables }: Pick<EngineParts, 'tables'>,
  session: Session,
  subscriptionId: number,
): void {
  const subscription = session.subscriptions.get(subscriptionId);
  if (subscription?.initial) tables.views.close(subscription.initial.view);
  subscription?.close();
  session.subscriptions.delete(subscriptionId);
}

/** Reads the next of the entries that matched when the subscription began. If the rest are lost, that is a gap. */
function* nextInitial(
  { context, tables }: EngineParts,
  session: Session,
  subscription: Subscription,
  callId: number,
): Steps<ResultOf<typeof Poll> | typeof NO_ANSWER_YET> {
  const { table, query, project } = subscription;
  const initial = subscription.initial!;
  const { view, cursor } = initial;
  const body = {
    filter: query.filter,
    access: Access.committed,
    limit: EVENTS_PER_POLL,
    select: null,
    cursor,
  };
  const call = new Call(session, callId, subscription.seq, Page, () => null, body, table);
  call.view = view;
  call.query = query;
  let found: Exclude<ResultOf<typeof Page>, Wait> | undefined;
  try {
    if (!view.expired) found = (yield* page(context, call, body)) as ResultOf<typeof Page>;
  } catch (error) {
    if (!(error instanceof SpaceError)) throw error;
  }
  initial.cursor = found?.next ?? null;
  if (!initial.cursor) {
    tables.views.close(view);
    subscription.initial = undefined;
  }
  if (!found) return { gap: true, events: [] };
  if (found.entries.length === 0 && !initial.cursor) return (subscription.poll(callId), NO_ANSWER_YET);
  return {
    gap: false,
    events: found.entries.map((entry): EventData => ({
      kind: 'write',
      entry: project(entry),
      previous: null,
    })),
  };
}
