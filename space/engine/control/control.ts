/** A control request is any that isn't an operation on entries. None of them waits for a lock, but some take slices. */
import type { Runtime } from '../../model/runtime.js';
import type { Message } from '../../protocol/message.js';
import type { LockManager } from '../isolation/lock-manager.js';
import type { Budget } from '../limits/budget.js';
import type { Context } from '../operations/context.js';
import type { Scheduler } from '../scheduler/scheduler.js';
import type { Slicer, Steps } from '../slicing/slicer.js';
import type { Session } from '../state/session.js';
import type { WorkQueue } from '../state/work-queue.js';
import type { Tables } from '../tables/tables.js';
import type { CommitHold } from '../transactions/commit-hold.js';
import type { CommitProtocol } from '../transactions/commit-protocol.js';
import type { Outcomes } from '../transactions/outcomes.js';
import type { SharedTransactions } from '../transactions/sharing.js';
import type { Transactions } from '../transactions/transactions.js';

/** A handler gives this if it will answer the request later. */
export const NO_ANSWER_YET = Symbol('no answer yet');

export type Control<A = never, R = unknown> = (
  session: Session,
  args: A,
  callId: number,
) => Answer<R> | Steps<Answer<R>>;

type Answer<R> = (R extends null ? void : R) | typeof NO_ANSWER_YET;

/** Sets the handler for one kind of request. */
export type Serve = <A, R>(kind: Message<A, R>, control: NoInfer<Control<A, R>>) => void;

/** The parts of an engine that control requests act on. */
export interface EngineParts {
  readonly budget: Budget;
  readonly runtime: Runtime;
  readonly slicer: Slicer;
  readonly context: Context;
  readonly hold: CommitHold;
  readonly locks: LockManager;
  readonly work: WorkQueue;
  readonly tables: Tables;
  readonly scheduler: Scheduler;
  readonly transactions: Transactions;
  readonly outcomes: Outcomes;
  readonly protocol: CommitProtocol;
  readonly sharing: SharedTransactions;
  readonly sessions: ReadonlySet<Session>;
  /** Gives the next number in the engine's order of arrival. */
  readonly nextSeq: () => number;
}
