/** The errors with which a transaction refuses a call or fails its commit. `id` is the one that users see. */
import { type ErrorCode, SpaceError, messageOf, show, transactionAborted } from '../../space/model/errors.js';
import { Veto } from './participants.js';
import type { TransactionStatus } from './states.js';

/** A commit that fails with one of these passes it on as it is. */
const ABORT_CODES: readonly ErrorCode[] = [
  'TRANSACTION_ABORTED',
  'DEADLOCK',
  'ROLLBACK_ONLY',
  'STORAGE_ERROR',
  'CLOSED',
];

const STATUS_WORDS: Record<TransactionStatus, string> = {
  active: 'has ended',
  committing: 'is committing',
  unknown: 'has ended',
  committed: 'has committed',
  aborted: 'was aborted',
};

export function takesNoCalls(
  id: string,
  status: TransactionStatus,
  failure: SpaceError | undefined,
): SpaceError {
  const message = `Transaction ${show(id)} ${STATUS_WORDS[status]}, and takes no more calls; begin another.`;
  return new SpaceError('TRANSACTION_ENDED', failure ? `${message} ${failure.message}` : message, {
    cause: failure,
  });
}

export function beingVotedOn(id: string): SpaceError {
  const message = `Transaction ${show(id)} is being voted on, and takes no more changes; make them in readyToVote.`;
  return new SpaceError('TRANSACTION_ENDED', message);
}

export function rollbackOnly(id: string, veto: { reason: unknown }): SpaceError {
  const why = veto.reason === undefined ? '' : `: ${messageOf(veto.reason)}`;
  return new SpaceError(
    'ROLLBACK_ONLY',
    `Transaction ${show(id)} was aborted, because it was marked rollback-only${why}.`,
    veto,
  );
}

/** Gives the reason for an abort, from whatever was thrown before the commit could be sent. */
export function commitFailed(id: string, cause: unknown): SpaceError {
  if (cause instanceof SpaceError && ABORT_CODES.includes(cause.code)) return cause;
  if (cause instanceof Veto) return transactionAborted(id, cause.message, { cause: cause.cause });
  return abortedBy(id, messageOf(cause), cause);
}

export function inFlightCallFailed(id: string, cause: unknown): SpaceError {
  return abortedBy(id, `a call that was in flight at its commit failed: ${messageOf(cause)}`, cause);
}

export function outcomeUnknown(id: string, why: string): SpaceError {
  return new SpaceError(
    'OUTCOME_UNKNOWN',
    `Transaction ${show(id)} may or may not have committed: ${why}. Ask space.outcome(${show(id)}) before you repeat it.`,
  );
}

function abortedBy(id: string, why: string, cause: unknown): SpaceError {
  return transactionAborted(id, why, {
    cause,
    retryable: cause instanceof SpaceError && cause.code === 'UNAVAILABLE',
  });
}
