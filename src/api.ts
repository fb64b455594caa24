/** What every entry point exports. All of it is a promise to users, so add only what is meant to last. */
export type { Atomic, StepOptions } from '../client/operations/atomic.js';
export type {
  ChangeOptions,
  IterateOptions,
  OrderBy,
  ReadMultipleOptions,
  ReadOptions,
  TakeMultipleOptions,
  WriteOptions,
} from '../client/operations/options.js';
export type { CallOptions } from '../client/calls/call.js';
export type { Explanation } from '../client/operations/queries.js';
export type { ConnectOptions } from '../client/api/connect.js';
export {
  type EntryType,
  type IndexOptions,
  type TypeOptions,
  defineType,
} from '../client/types/entry-type.js';
export type { NearCache, NearCacheOptions } from '../client/events/near-cache.js';
export type { NotifyOptions, SpaceEvent, Subscription } from '../client/events/notify.js';
export type { Worker, WorkerOptions } from '../client/workers/worker.js';
export type { Operations } from '../client/operations/operations.js';
export type { AggregateOptions, AggregateRow, Selected } from '../client/operations/reads.js';
export type { SnapshotOptions, SnapshotView } from '../client/snapshots/snapshot-view.js';
export type { Space } from '../client/api/space.js';
export type { TransactionStatus } from '../client/transactions/states.js';
export type {
  BeginOptions,
  Propagation,
  TransactionOptions,
  TransactionalOptions,
} from '../client/transactions/options.js';
export type { TransactionInfo } from '../client/transactions/inspection.js';
export type { Participant } from '../client/transactions/participants.js';
export type { Transaction } from '../client/transactions/transaction.js';
export type { Changes } from '../space/model/changes.js';
export {
  type Combination,
  type Condition,
  and,
  contains,
  exists,
  gt,
  gte,
  lt,
  lte,
  ne,
  not,
  oneOf,
  or,
  startsWith,
} from '../space/model/conditions.js';
export { type ErrorCode, type Outcome, SpaceError } from '../space/model/errors.js';
export { type Isolation, ReadModifiers, WriteModifiers } from '../space/model/modifiers.js';
export { parseTemplate } from '../space/model/parse-template.js';
export type { Path, Template } from '../space/model/template.js';
export type { FieldKind } from '../space/model/type-definition.js';
export type { Id } from '../space/model/values.js';
