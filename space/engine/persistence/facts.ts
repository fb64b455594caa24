/**
 * What a partition stores and sends to its backups. Each fact states how something now is, never how it
 * changed, so applying a run of facts again does no harm. That is what lets a snapshot be taken in slices
 * while the partition goes on. Its times are on the wall clock. This is a stored format: docs/durability.md
 * describes it.
 */
import type { TypeDefinition } from '../../model/type-definition.js';
import type { Entry, Id } from '../../model/values.js';
import type { ErrorData } from '../../protocol/message.js';
import type { Home } from '../../protocol/transaction-messages.js';
import type { Ending } from '../transactions/outcomes.js';

export const FactKind = {
  type: 0,
  entry: 1,
  entries: 2,
  gone: 3,
  attempts: 4,
  prepared: 5,
  finished: 6,
  outcome: 7,
  forgotten: 8,
} as const;

type Kinds = typeof FactKind;

/** `routing` is null where the id routes. */
export type Address = [type: string, id: Id, routing: Id | null];

export type PreparedChange = [
  address: Address,
  seq: number,
  value: Entry | null,
  expiresAt: number | null,
  replaces: boolean,
  /** Set if a worker has claimed the entry. */
  backoffMs: number | null,
];

export type PreparedFact = [
  kind: Kinds['prepared'],
  xid: string,
  key: string,
  shareKey: string | null,
  chosenId: string | null,
  age: number,
  home: Home,
  changes: PreparedChange[],
];

export type OutcomeFact = [
  kind: Kinds['outcome'],
  xid: string,
  claimedId: string | null,
  key: string,
  shareKey: string | null,
  abortReason: ErrorData | null,
  partitions: readonly number[],
  holds: readonly string[],
  keptFor: Ending['keptFor'],
  keptUntil: number,
];

export type Fact =
  | [kind: Kinds['type'], definition: TypeDefinition]
  | [kind: Kinds['entry'], type: string, seq: number, value: Entry, expiresAt: number | null]
  | [kind: Kinds['entries'], type: string, seqs: number[], values: Entry[]]
  | [kind: Kinds['gone'], ...Address]
  | [
      kind: Kinds['attempts'],
      address: Address,
      attempts: number,
      notBefore: number | null,
      abandoned: boolean,
    ]
  | PreparedFact
  | [kind: Kinds['finished'], xid: string]
  | OutcomeFact
  | [kind: Kinds['forgotten'], xid: string];

/**
 * `lazy`: nothing waits for it, since losing it only means work done again. `normal`: answers wait until it
 * is as safe as configured. `strict`: it is part of two-phase commit, and waits for a sync in every mode.
 */
export const Urgency = { lazy: 0, normal: 1, strict: 2 } as const;
export type Urgency = (typeof Urgency)[keyof typeof Urgency];

/** The facts of one engine step must be kept all or none. */
export interface FactSink {
  record(fact: Fact, urgency: Urgency): void;
}
