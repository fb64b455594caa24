/**
 * The states of a transaction in the client, and the ways between them.
 *
 *   active ──▶ flushing ──▶ voting ──▶ draining ──▶ sealing ──▶ deciding ──▶ committed
 *     │           │           │           │           │           │  │          ▲
 *     │           │           │           │           │           │  └──▶ unknown
 *     ▼           ▼           ▼           ▼           ▼           ▼             ▼
 *     └───────────┴───────────┴───────────┴───────────┴───────────┴──────▶  aborted
 *
 * A commit skips the states that it has no use for. With no participants and no call in flight, it goes from `active`
 * straight to `sealing`. Before `deciding`, any failure aborts the transaction. From then on only its home can say
 * what happened. A guest doesn't decide: it goes from `sealing` to `unknown`, and may hear of the outcome later.
 */

/** `unknown` follows `OUTCOME_UNKNOWN`, until the handle finds out. */
export type TransactionStatus = 'active' | 'committing' | 'committed' | 'aborted' | 'unknown';

export type State =
  | 'active'
  | 'flushing'
  | 'voting'
  | 'draining'
  | 'sealing'
  | 'deciding'
  | 'committed'
  | 'aborted'
  | 'unknown';

export interface StateRules {
  /** What `tx.status` says. */
  readonly status: TransactionStatus;
  /** The new calls that it takes. */
  readonly calls: 'all' | 'reads' | 'none';
  /** Whether `setRollbackOnly` still counts. */
  readonly vetoable: boolean;
  /** Whether the outcome is out of this process's hands, so that it can neither send requests nor abort. */
  readonly ended: boolean;
  readonly next: readonly State[];
}

const live = (name: State, calls: StateRules['calls'], next: State[]): StateRules => ({
  status: name === 'active' ? name : 'committing',
  calls,
  vetoable: name !== 'sealing',
  ended: false,
  next: [...next, 'aborted'],
});

const ended = (status: TransactionStatus, next: State[]): StateRules => ({
  status,
  calls: 'none',
  vetoable: false,
  ended: true,
  next,
});

export const STATES: Readonly<Record<State, StateRules>> = {
  active: live('active', 'all', ['flushing', 'draining', 'sealing']),
  /** Participants are asked `readyToVote`, in rounds, and may still write. */
  flushing: live('flushing', 'all', ['voting']),
  /** Participants are asked `voteForCommit`. */
  voting: live('voting', 'reads', ['draining']),
  /** It waits for the calls in flight. */
  draining: live('draining', 'none', ['sealing']),
  /** It makes sure that every partition has the transaction, and that no guest can add another. */
  sealing: live('sealing', 'none', ['deciding', 'unknown']),
  /** The commit has been sent. */
  deciding: ended('committing', ['committed', 'aborted', 'unknown']),
  committed: ended('committed', []),
  aborted: ended('aborted', []),
  /** No answer came in time, though one may still come. */
  unknown: ended('unknown', ['committed', 'aborted', 'unknown']),
};
