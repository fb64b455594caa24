import { SpaceError } from '../../space/model/errors.js';
import { CloseView, RenewView } from '../../space/protocol/snapshot-messages.js';
import type { Session } from '../cluster/session.js';

export function snapshotExpired(why: string, cause?: unknown): SpaceError {
  return new SpaceError('SNAPSHOT_EXPIRED', `The snapshot has expired, because ${why}.`, { cause });
}

export function connectionLost(partition: number, cause?: unknown): SpaceError {
  return snapshotExpired(`the connection to partition ${partition} was lost; take another`, cause);
}

/** The views of one moment, one on each partition. They stay open for as long as a caller uses them. */
export class SharedView {
  readonly id: number;
  /** The connection to each partition. A view exists only on the connection that opened it. */
  readonly sessions: readonly Session[];
  #users = 0;
  #failure: SpaceError | undefined;
  /** When the partitions' lease ends, which is the longest that any caller has. */
  #leasedUntil: number;

  constructor(id: number, sessions: readonly Session[], leasedUntil: number) {
    this.id = id;
    this.sessions = sessions;
    this.#leasedUntil = leasedUntil;
  }

  /** Why it can't be used any more. A snapshot is of the whole space, so it ends with the first view that does. */
  failure(): SpaceError | undefined {
    const lost = this.#failure ? -1 : this.sessions.findIndex(({ connection }) => connection.closed);
    if (lost >= 0) this.fail(connectionLost(lost));
    return this.#failure;
  }

  fail(error: SpaceError): void {
    if (this.#failure) return;
    this.#failure = error;
    this.#close();
  }

  retain(): void {
    this.#users++;
  }

  release(): void {
    if (--this.#users === 0) this.#close();
  }

  /** Makes sure that the partitions keep their views for at least `leaseMs` from `now`. */
  extend(now: number, leaseMs: number): void {
    if (now + leaseMs <= this.#leasedUntil) return;
    this.#leasedUntil = now + leaseMs;
    for (const { connection } of this.sessions) connection.post(RenewView, { viewId: this.id, leaseMs });
  }

  #close(): void {
    for (const { connection } of this.sessions) connection.post(CloseView, { viewId: this.id });
  }
}
