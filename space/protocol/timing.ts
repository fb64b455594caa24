/** Times that both ends of a connection rely on. */

/** How often each side sends a sign of life. */
export const HEARTBEAT_MS = 1000;

/**
 * A peer that is silent for this many heartbeats is dead. Beats are counted rather than time, so that a pause of this
 * process doesn't make its peers seem dead.
 */
export const DEAD_AFTER_BEATS = 7;

/** Answers that have waited this long are stalled. While etcd works, a silent backup is dropped sooner. */
export const STALL_MS = 3000;

/** How often a partition without backups repeats that its answers are stalled. */
export const STALL_NOTICE_MS = 250;

/**
 * A distributed commit resolves once every partition has applied it, and otherwise no sooner than this
 * after the decision. So a change that was prepared less than this ago can't belong to a resolved commit.
 */
export const IN_DOUBT_GRACE_MS = 500;

/** How long a home keeps an outcome that its owner hasn't heard, or whose id the caller chose. */
export const OUTCOME_RETENTION_MS = 60 * 60 * 1000;

/**
 * For how long a client goes on asking for an outcome. Nearer the end of the retention, "no record" would no longer
 * mean "aborted".
 */
export const OUTCOME_INQUIRY_MS = 0.9 * OUTCOME_RETENTION_MS;
