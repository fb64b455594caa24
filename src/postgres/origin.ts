/**
 * Which database prepared a transaction. Nothing that PostgreSQL stores tells a server from its physical copies,
 * and a restart looks just like a copy that has been started. So a recovery key ends in three things, and
 * recovery lets a decision be forgotten only as far as they show that no other copy can be waiting for it.
 */
export interface Origin {
  /** The system identifier and the database's oid, which all physical copies share. */
  readonly family: string;
  /** A hash of the server's address and port. A restart mostly keeps it, and a copy mostly has another. */
  readonly addressHash: string;
  /** The microsecond at which the server started. No copy of its files has the same. */
  readonly run: string;
}

/** Ends a recovery key. Those are stored, so the form is frozen. */
export function nameOf({ family, addressHash, run }: Origin): string {
  return `${family}-${addressHash}-${run}`;
}

/** A key of release 0.1.0 has only the family, and another participant's has nothing. */
export function originOf(key: string): Partial<Origin> {
  const [, family, addressHash, run] = /:(pg--?\d+-\d+)(?:-(\w+)-(\w+))?$/.exec(key) ?? [];
  return { family, addressHash, run };
}
