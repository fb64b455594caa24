/** The few calls that replication needs of etcd, as an interface, so that a simulator can stand in for it. */

export interface Stored {
  readonly value: string;
  /** The revision at which the key was last changed. */
  readonly revision: number;
}

export interface Listing {
  readonly revision: number;
  /** The cluster's keys, by their names without the cluster's prefix. */
  readonly keys: ReadonlyMap<string, Stored>;
}

/** The error of a failed call to etcd. Its message names the member that was called. */
export class RegistryError extends Error {
  /** The cause without any address in it, so that it can be shown to any caller. */
  readonly reason: string;
  /** Whether etcd was reached, and said no. */
  readonly refused: boolean;

  constructor(message: string, details: { reason: string; refused: boolean; cause: unknown }) {
    super(message, { cause: details.cause });
    this.reason = details.reason;
    this.refused = details.refused;
  }
}

/** Every call settles within about a second. A call that rejects may still take effect, even afterwards. */
export interface Registry {
  grantLease(ttlMs: number): Promise<string>;
  revokeLease(lease: string): Promise<void>;
  /** Writes a key that is deleted when the lease ends. */
  put(key: string, value: string, lease: string): Promise<void>;
  /**
   * Compare-and-swap: writes the key if it still has this revision, where 0 means absent. Returns the key's
   * new revision, or undefined if the comparison failed.
   */
  swap(key: string, revision: number, value: string): Promise<number | undefined>;
  /**
   * Renews the lease and then reads all keys linearizably. Both go through the same member, because one that
   * has been cut off may still renew a lease, but can't serve that read. Returns undefined if the lease has
   * ended.
   */
  renewAndRead(lease: string): Promise<Listing | undefined>;
  close(): void;
}
