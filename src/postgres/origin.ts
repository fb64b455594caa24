/**
 * Identifies the database that prepared a transaction. Nothing that PostgreSQL stores tells a server from its
 * physical copies, and a restart looks just like a copy that has been started. So a recovery key ends in the
 * three fields of an `Origin`, and recovery lets an outcome be forgotten only if they show that no other copy
 * can be waiting for it.
 */
export interface Origin {
  /** The system identifier and the database's oid, which all physical copies share. */
  readonly family: string;
  /** A hash of the server's address and port. A restart mostly keeps it, and a copy mostly has another. */
  readonly addressHash: string;
  /** The microsecond at which the server started. No copy of its files has the same. */
  readonly run: string;
}

/** Returns the participant's name, which ends its recovery keys. Those are stored, so the form is frozen. */
export function nameOf({ family, addressHash, run }: Origin): string {
  return `${family}-${addressHash}-${run}`;
}

/**
 * Reads the origin from a recovery key. A key of release 0.1.0 has only the family, and the key of another
 * kind of participant has none of the fields.
 */
export function originOf(key: string): Partial<Origin> {
  const { family, addressHash, run } =
    /:(?<family>pg--?\d+-\d+)(?:-(?<addressHash>\w+)-(?<run>\w+))?$/.exec(key)?.groups ?? {};
  return { family, addressHash, run };
}
