/** The little that replication needs of etcd, so that a simulator can stand in for it. */

export interface Stored {
  readonly value: string;
  /** The revision of its last change. */
  readonly revision: number;
}

export interface Listing {
  readonly revision: number;
  /** By their names below the cluster's prefix. */
  readonly keys: ReadonlyMap<string, Stored>;
}

/** A call that has failed. Its message names the member. */
export class RegistryError extends Error {
  /** The cause without any address, so that anybody may be told. */
  readonly reason: string;
  /** Whether etcd was reached, and said no. */
  readonly refused: boolean;

  constructor(message: string, details: { reason: string; refused: boolean; cause: unknown }) {
    super(message, { cause: details.cause });
    this.reason = details.reason;
    this.refused = details.refused;
  }
}

/** Every call settles within about a second. One that rejects may still take effect, later too. */
export interface Registry {
  grantLease(ttlMs: number): Promise<string>;
  revokeLease(lease: string): Promise<void>;
  /** The key goes when the lease does. */
  put(key: string, value: string, lease: string): Promise<void>;
  /** Writes the key if its revision is still this one, or with 0, if it is absent. Gives its new revision, or undefined. */
  swap(key: string, revision: number, value: string): Promise<number | undefined>;
  /**
   * Renews the lease and then reads all keys, linearizably, both through the same member: one that has been
   * cut off may still renew a lease, but can't serve that read. Undefined if the lease has ended.
   */
  renewAndRead(lease: string): Promise<Listing | undefined>;
  close(): void;
}
