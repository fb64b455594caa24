/** What serves each request that isn't an operation on data. None of these waits for a lock. */
import { SpaceError } from '../model/errors.js';
import { type TypeDefinition, mergeDefinitions } from '../model/type-definition.js';
import type { Entry } from '../model/values.js';
import { CANCELLED, type Message } from '../protocol/message.js';
import * as node from '../protocol/session-messages.js';
import * as tx from '../protocol/transaction-messages.js';
import { type Budget, HANDLES_PER_TYPE } from './budget.js';
import { edgesOf } from './locking/wait-graph.js';
import { reportEdges, reportWaits } from './locking/wait-reports.js';
import type { Scheduler } from './scheduler.js';
import type { Session } from './session.js';
import { plan } from './store/planner.js';
import { Query } from './store/query.js';
import type { Store } from './store/store.js';
import type { Table } from './store/table.js';
import { Subscription } from './subscription.js';
import type { CommitProtocol } from './transactions/commit-protocol.js';
import type { Outcomes } from './transactions/outcomes.js';
import type { SharedTransactions } from './transactions/sharing.js';
import type { Transactions } from './transactions/transactions.js';

export const NO_ANSWER_YET = Symbol('no answer yet');

export type Control<A extends unknown[] = never, R = unknown> = (
  session: Session,
  args: A,
  callId: number,
) => (R extends null ? void : R) | typeof NO_ANSWER_YET;

type Serve = <A extends unknown[], R>(kind: Message<A, R>, control: NoInfer<Control<A, R>>) => void;

interface Parts {
  readonly budget: Budget;
  readonly store: Store;
  readonly scheduler: Scheduler;
  readonly transactions: Transactions;
  readonly outcomes: Outcomes;
  readonly protocol: CommitProtocol;
  readonly sharing: SharedTransactions;
  readonly sessions: ReadonlySet<Session>;
  readonly nextTicket: () => number;
}

/** Indexed by message code. */
export function controlsFor(parts: Parts): (Control | undefined)[] {
  const controls: (Control | undefined)[] = [];
  const serve: Serve = (kind, control) => void (controls[kind.code] = control);
  serveSession(serve, parts);
  serveSubscriptions(serve, parts);
  serveTransactions(serve, parts);
  serveInspection(serve, parts);
  return controls;
}

function serveSession(serve: Serve, { store, scheduler, budget }: Parts): void {
  const name = (session: Session, handle: number, find: () => Table): void => {
    if (!session.tables.has(handle)) budget.checkRoomFor('types', session.tables.size / HANDLES_PER_TYPE);
    session.tables.set(handle, find);
    session.table(handle);
  };
  const check = (session: Session, definition: TypeDefinition): void => {
    if (!session.restoring) store.tables.get(definition.name)?.checkDefinition(definition);
  };
  serve(node.Define, (session, [handle, definition]) =>
    name(session, handle, () => {
      if (!store.tables.has(definition.name)) budget.checkRoomFor('types', store.tables.size);
      check(session, definition);
      return store.define(definition);
    }),
  );
  serve(node.CheckType, (session, [definition]) => check(session, definition));
  serve(node.Declare, (session, [handle, definition]) =>
    name(session, handle, () => {
      session.readOnly = true;
      const defined = store.tables.get(definition.name);
      if (defined) return (mergeDefinitions(defined.shape.definition, definition), defined);
      return (
        store.declared.get(definition) ??
        (budget.checkRoomFor('types', store.declared.size), store.declared.add(definition))
      );
    }),
  );
  serve(node.Cancel, (session, [callId]) => {
    const call = session.calls.get(callId);
    if (call) scheduler.cancel(call, CANCELLED);
  });
  serve(node.OnlyWait, (session, [callId]) => {
    const call = session.calls.get(callId);
    if (!call) return;
    call.onlyWait = true;
    scheduler.retry(call);
  });
  serve(node.CancelAll, (session) => scheduler.cancelAll(session));
  serve(node.AnnounceManager, (session, [url]) => void (session.managerUrl = url));
}

function serveSubscriptions(serve: Serve, { store, budget, sessions, nextTicket }: Parts): void {
  serve(node.Subscribe, (session, [id, type, filter, kinds, initial, keysOnly]) => {
    const table = session.table(type);
    budget.checkTemplate(filter);
    let count = 0;
    for (const { subscriptions } of sessions) count += subscriptions.size;
    budget.checkRoomFor('subscriptions', count);
    const query = new Query(table.shape, filter);
    store.expireDue();
    const options = {
      limits: budget.limits,
      seq: nextTicket(),
      query,
      kinds,
      keysOnly,
      initial: initial ? committedMatches(table, query) : [],
    };
    session.subscriptions.get(id)?.close();
    session.subscriptions.set(id, new Subscription(session, table, options));
  });
  serve(node.Poll, (session, [id], callId) => {
    const subscription = session.subscriptions.get(id);
    if (!subscription) throw new SpaceError('PROTOCOL_ERROR', `There is no subscription ${id}.`);
    subscription.poll(callId);
    return NO_ANSWER_YET;
  });
  serve(node.Unsubscribe, (session, [id]) => {
    session.subscriptions.get(id)?.close();
    session.subscriptions.delete(id);
  });
}

function committedMatches(table: Table, query: Query): Entry[] {
  const hits: [number, Entry][] = [];
  plan(table, query, { limit: Infinity, ordering: null, oldestFirst: true }).scan(({ seq, value }) => {
    if (value && query.matches(value)) hits.push([seq, value]);
    return false;
  });
  return hits.sort(([a], [b]) => a - b).map(([, value]) => value);
}

function serveTransactions(
  serve: Serve,
  { scheduler, transactions, outcomes, protocol, sharing, nextTicket }: Parts,
): void {
  serve(tx.ClaimId, (session, [header]) => protocol.claimId(session, header));
  serve(tx.Extend, (session, [xid, leaseMs]) =>
    transactions.extend(transactions.enlist(session, xid), leaseMs),
  );
  serve(tx.Undo, (session, [xid, key, callId]) => {
    const txn = protocol.opened(xid, key);
    if (txn?.state !== 'active') throw transactions.absence(xid);
    scheduler.undo(txn, session, callId);
  });
  serve(tx.Prepare, (_, [xid, key, home]) => protocol.prepare(xid, key, home, nextTicket()));
  serve(tx.Commit, (_, args) => protocol.commit(...args));
  serve(tx.Abort, (session, args) => protocol.abort(session, ...args));
  serve(tx.Finish, (_, args) => protocol.finish(...args));
  serve(tx.Confirm, (_, args) => protocol.confirm(...args));
  serve(tx.Heard, (session, [xids]) => xids.forEach((xid) => outcomes.heard(xid, session.key)));
  serve(tx.Inquire, (_, args) => protocol.inquire(...args));
  serve(tx.Lookup, (_, [id]) => protocol.lookup(id));
  serve(tx.Release, (_, args) => outcomes.release(...args));
  serve(tx.Intervene, (_, args) => protocol.intervene(...args));
  serve(tx.Held, () => protocol.held());
  serve(tx.Enrol, (session, args) => sharing.enrol(session, ...args));
  serve(tx.Register, (_, args) => sharing.register(...args));
  serve(tx.Enter, (session, args) => sharing.enter(session, ...args));
  serve(tx.Leave, (session, args) => sharing.leave(session, ...args));
  serve(tx.Seal, (session, [xid]) => sharing.seal(session, xid));
}

function serveInspection(serve: Serve, { store, scheduler, transactions, sessions }: Parts): void {
  serve(node.Status, () => {
    store.expireDue();
    return {
      types: Array.from(store.tables.values(), ({ shape, size }) => ({
        definition: shape.definition,
        entries: size,
      })),
      managers: [...new Set([...sessions].flatMap(({ managerUrl }) => managerUrl ?? []))],
    };
  });
  serve(tx.Waits, () => reportEdges(scheduler.inTransactions));
  serve(tx.WaitsOf, (_, [xids]) =>
    reportWaits(
      xids.map((xid) => transactions.open.get(xid)),
      scheduler.inTransactions,
    ),
  );
  serve(tx.BreakDeadlock, (_, args) => scheduler.breakDeadlock(...args));
  serve(tx.Transactions, () =>
    Array.from(transactions.open.values(), ({ xid, id, age, state, stranded, rows, calls }) => ({
      xid,
      id,
      age,
      prepared: state === 'prepared',
      stranded,
      locks: rows.length,
      waitsFor: [
        ...new Set(
          [...(calls ?? [])].flatMap(edgesOf).flatMap(({ holder }) => (holder.implicit ? [] : holder.id)),
        ),
      ],
    })),
  );
}
