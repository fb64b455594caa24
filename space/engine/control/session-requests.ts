/** The handlers for a connection's own types, calls and subscriptions, and for the partition's status. */
import { SpaceError } from '../../model/errors.js';
import { type TypeDefinition, mergeDefinitions } from '../../model/type-definition.js';
import type { Entry } from '../../model/values.js';
import { CANCELLED } from '../../protocol/message.js';
import * as messages from '../../protocol/session-messages.js';
import { IDS_PER_TYPE } from '../limits/budget.js';
import type { Session } from '../state/session.js';
import { Subscription } from '../state/subscription.js';
import type { Table } from '../state/table.js';
import { Query } from '../store/query.js';
import { type EngineParts, NO_ANSWER_YET, type Serve } from './control.js';

export function serveSessionRequests(serve: Serve, parts: EngineParts): void {
  const { tables, scheduler, sessions } = parts;
  serveTypes(serve, parts);
  serveSubscriptions(serve, parts);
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
  serve(messages.CancelAll, (session) => scheduler.cancelAll(session));
  serve(messages.AnnounceManager, (session, { url }) => void (session.managerUrl = url));
  serve(messages.Status, () => {
    tables.expireDue();
    return {
      types: Array.from(tables.byName.values(), ({ shape, size }) => ({
        definition: shape.definition,
        entries: size,
      })),
      managers: [...new Set([...sessions].flatMap(({ managerUrl }) => managerUrl ?? []))],
    };
  });
}

function serveTypes(serve: Serve, { tables, budget }: EngineParts): void {
  const bind = (session: Session, typeId: number, findTable: () => Table): void => {
    if (!session.tables.has(typeId)) budget.checkRoomFor('types', session.tables.size / IDS_PER_TYPE);
    session.tables.set(typeId, findTable);
    session.table(typeId);
  };
  const check = (session: Session, definition: TypeDefinition): void => {
    if (!session.restoring) tables.byName.get(definition.name)?.checkDefinition(definition);
  };
  serve(messages.Define, (session, { typeId, definition }) =>
    bind(session, typeId, () => {
      if (!tables.byName.has(definition.name)) budget.checkRoomFor('types', tables.byName.size);
      check(session, definition);
      return tables.define(definition);
    }),
  );
  serve(messages.CheckType, (session, { definition }) => check(session, definition));
  serve(messages.Declare, (session, { typeId, definition }) =>
    bind(session, typeId, () => {
      session.readOnly = true;
      const defined = tables.byName.get(definition.name);
      // The merge is only for its check that the two agree.
      if (defined) mergeDefinitions(defined.shape.definition, definition);
      const known = defined ?? tables.declared.get(definition);
      if (known) return known;
      budget.checkRoomFor('types', tables.declared.size);
      return tables.declared.add(definition);
    }),
  );
}

function serveSubscriptions(serve: Serve, { tables, budget, sessions, nextSeq }: EngineParts): void {
  serve(messages.Subscribe, (session, { subscriptionId, typeId, filter, kinds, initial, keysOnly }) => {
    const table = session.table(typeId);
    budget.checkTemplate(filter);
    let count = 0;
    for (const { subscriptions } of sessions) count += subscriptions.size;
    budget.checkRoomFor('subscriptions', count);
    const query = new Query(table.shape, filter);
    tables.expireDue();
    const matches = initial ? committedMatches(table, query) : [];
    const options = { limits: budget.limits, seq: nextSeq(), query, kinds, keysOnly, initial: matches };
    session.subscriptions.get(subscriptionId)?.close();
    session.subscriptions.set(subscriptionId, new Subscription(session, table, options));
  });
  serve(messages.Poll, (session, { subscriptionId }, callId) => {
    const subscription = session.subscriptions.get(subscriptionId);
    if (!subscription) throw new SpaceError('PROTOCOL_ERROR', `There is no subscription ${subscriptionId}.`);
    subscription.poll(callId);
    return NO_ANSWER_YET;
  });
  serve(messages.Unsubscribe, (session, { subscriptionId }) => {
    session.subscriptions.get(subscriptionId)?.close();
    session.subscriptions.delete(subscriptionId);
  });
}

function committedMatches(table: Table, query: Query): Entry[] {
  const hits: { seq: number; value: Entry }[] = [];
  table.rows.plan(query, { limit: Infinity, ordering: null, oldestFirst: true }).scan(({ seq, value }) => {
    if (value && query.matches(value)) hits.push({ seq, value });
    return false;
  });
  return hits.sort((a, b) => a.seq - b.seq).map(({ value }) => value);
}
