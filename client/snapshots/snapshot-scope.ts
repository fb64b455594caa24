import type { Deadline, Deadlines } from '../../space/model/deadlines.js';
import type { SpaceError } from '../../space/model/errors.js';
import { Callbacks } from '../../space/protocol/connection.js';
import { CANCELLED } from '../../space/protocol/message.js';
import type { Request } from '../calls/request.js';
import type { Scope } from '../calls/scope.js';
import type { Cluster } from '../cluster/cluster.js';
import type { Handle } from '../handle/handle.js';
import type { CallOrder } from '../ordering/call-order.js';
import { type SharedView, connectionLost, snapshotExpired } from './shared-view.js';

export interface SnapshotScopeOptions {
  readonly autocommit: Scope;
  readonly view: SharedView;
  readonly leases: Deadlines<SnapshotScope>;
  readonly leaseMs: number;
}

/** The scope of one caller's reads from a snapshot. Callers may share a view, but each has its own lease and end. */
export class SnapshotScope implements Scope, Deadline {
  readonly handle: Handle;
  readonly cluster: Cluster;
  readonly isolation = undefined;
  readonly isSnapshot = true;
  readonly autocommit: Scope;
  readonly busy = false;
  order: CallOrder | undefined = undefined;
  dueAt = 0;
  slot = -1;
  readonly #view: SharedView;
  readonly #leases: Deadlines<SnapshotScope>;
  readonly #leaseMs: number;
  readonly #inFlight = new Set<Request>();
  #leasedUntil: number;
  #ended: SpaceError | undefined;

  constructor({ autocommit, view, leases, leaseMs }: SnapshotScopeOptions) {
    this.handle = autocommit.handle;
    this.cluster = autocommit.cluster;
    this.autocommit = autocommit;
    this.#view = view;
    this.#leases = leases;
    this.#leaseMs = leaseMs;
    this.#leasedUntil = this.cluster.runtime.now() + leaseMs;
    leases.set(this, this.#leasedUntil);
    view.retain();
  }

  /** Starts its lease again. */
  renew(): void {
    this.checkOpen();
    const now = this.cluster.runtime.now();
    this.#leases.set(this, (this.#leasedUntil = now + this.#leaseMs));
    this.#view.extend(now, this.#leaseMs);
  }

  timeUp(): void {
    this.#end(snapshotExpired('its lease has run out; give a longer one'));
  }

  finish(): void {
    this.#end(snapshotExpired('its function has ended; await every call inside that'));
  }

  checkOpen(): void {
    const refusal = this.#refusal();
    if (refusal) throw refusal;
  }

  checkLocal(): void {}

  joinAll(): void {}

  readsExclusively(): boolean {
    return false;
  }

  willChange(): void {}

  send(request: Request): void {
    const refusal = this.#refusal();
    if (refusal) return request.reject(refusal);
    const { partition } = request.route;
    const reply = new Callbacks(
      (result) => (this.#inFlight.delete(request), request.resolve(result)),
      (error) => (this.#inFlight.delete(request), request.reject(this.#explain(error, partition))),
    );
    this.#inFlight.add(request);
    request.transmit(this.#view.sessions[partition]!, request.argsFor(this.#view.id), reply);
    if (request.settled) this.#inFlight.delete(request);
  }

  track<R>(result: Promise<R>): Promise<R> {
    return result;
  }

  /** Reads from a snapshot have no effect that would need undoing. */
  atomically: Scope['atomically'] = (call, body) => body(call);

  #refusal(): SpaceError | undefined {
    // The timer of the lease can't fire while an embedded caller keeps the event loop busy.
    if (!this.#ended && this.cluster.runtime.now() >= this.#leasedUntil) this.timeUp();
    return this.handle.closed ?? this.#ended ?? this.#view.failure();
  }

  /** Gives the error that the caller sees for a request's failure. */
  #explain(error: SpaceError, partition: number): SpaceError {
    if (error.code === 'SNAPSHOT_EXPIRED') this.#view.fail(error);
    else if (error.code === 'UNAVAILABLE') this.#view.fail(connectionLost(partition, error));
    else if (error !== CANCELLED) return error;
    return this.#refusal() ?? error;
  }

  #end(reason: SpaceError): void {
    if (this.#ended) return;
    this.#ended = reason;
    this.#leases.delete(this);
    for (const request of [...this.#inFlight]) request.cancel();
    this.#view.release();
  }
}
