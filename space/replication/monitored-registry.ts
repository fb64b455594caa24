/**
 * Every call to etcd passes through here, so no failure goes unseen, whatever its caller does about it. Reads
 * and writes are tracked separately, because an etcd that is out of space goes on serving reads.
 */
import { messageOf } from '../model/errors.js';
import type { Runtime } from '../model/runtime.js';
import type { Logger } from '../model/logger.js';
import { type Listing, type Registry, RegistryError } from './registry.js';

/** A cause that comes and goes is logged no more often than this. */
const LOG_AGAIN_MS = 10_000;
const MAX_CAUSES = 32;
/** A write that is still needed is tried in every round, so a failure that is older than this no longer matters. */
const WRITE_FAILURE_MS = 3000;

type Kind = 'read' | 'write';

interface Failure {
  readonly error: unknown;
  readonly at: number;
}

export class MonitoredRegistry implements Registry {
  readonly #registry: Registry;
  readonly #runtime: Runtime;
  readonly #logger: Logger;
  readonly #failures = new Map<Kind, Failure>();
  /** When each recent cause was logged. */
  readonly #loggedAt = new Map<string, number>();
  /** The causes that have been logged since etcd last worked. */
  readonly #reported = new Set<string>();
  #closed = false;

  constructor(registry: Registry, runtime: Runtime, logger: Logger) {
    this.#registry = registry;
    this.#runtime = runtime;
    this.#logger = logger;
  }

  /** What is wrong at present, as a clause that names no address. */
  get problem(): string | undefined {
    const failure = this.#latestFailure;
    if (!failure) return undefined;
    const { error } = failure;
    const reason = error instanceof RegistryError ? error.reason : messageOf(error);
    return isRefusal(error)
      ? `etcd refuses the node's requests (${reason})`
      : `the node can't reach a quorum of etcd (${reason})`;
  }

  /** Whether the present problem is one that every member of etcd would have. */
  get refused(): boolean {
    return isRefusal(this.#latestFailure?.error);
  }

  grantLease(ttlMs: number): Promise<string> {
    return this.#monitor('write', this.#registry.grantLease(ttlMs));
  }

  /** A failure here is only logged, because this is a node's last call, and the lease then ends by itself. */
  revokeLease(lease: string): Promise<void> {
    return this.#registry.revokeLease(lease).catch((error: unknown) => {
      this.#logger.warn({ error: messageOf(error) }, 'could not give up its lease in etcd');
    });
  }

  put(key: string, value: string, lease: string): Promise<void> {
    return this.#monitor('write', this.#registry.put(key, value, lease));
  }

  swap(key: string, revision: number, value: string): Promise<number | undefined> {
    return this.#monitor('write', this.#registry.swap(key, revision, value));
  }

  renewAndRead(lease: string): Promise<Listing | undefined> {
    return this.#monitor('read', this.#registry.renewAndRead(lease));
  }

  close(): void {
    this.#closed = true;
    this.#registry.close();
  }

  get #latestFailure(): Failure | undefined {
    return [...this.#failures.values()].sort((one, other) => other.at - one.at)[0];
  }

  async #monitor<R>(kind: Kind, call: Promise<R>): Promise<R> {
    try {
      const result = await call;
      this.#succeeded(kind);
      return result;
    } catch (error) {
      if (!this.#closed) this.#failed(kind, error);
      throw error;
    }
  }

  #succeeded(kind: Kind): void {
    const failures = this.#failures;
    failures.delete(kind);
    if (this.#runtime.now() - (failures.get('write')?.at ?? Infinity) > WRITE_FAILURE_MS)
      failures.delete('write');
    if (failures.size > 0 || this.#reported.size === 0) return;
    this.#reported.clear();
    this.#logger.info({}, 'etcd answers again');
  }

  #failed(kind: Kind, error: unknown): void {
    const [now, cause] = [this.#runtime.now(), messageOf(error)];
    this.#failures.set(kind, { error, at: now });
    for (const [old, at] of this.#loggedAt) if (now - at >= LOG_AGAIN_MS) this.#loggedAt.delete(old);
    if (this.#reported.has(cause) || this.#loggedAt.has(cause)) return;
    if (Math.max(this.#reported.size, this.#loggedAt.size) >= MAX_CAUSES) return;
    this.#reported.add(cause);
    this.#loggedAt.set(cause, now);
    if (isRefusal(error)) this.#logger.error({ error: cause }, 'etcd refuses a request');
    else this.#logger.warn({ error: cause }, 'etcd does not answer');
  }
}

const isRefusal = (error: unknown): boolean => error instanceof RegistryError && error.refused;
