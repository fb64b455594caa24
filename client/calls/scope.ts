import type { Isolation } from '../../space/model/modifiers.js';
import type { Id } from '../../space/model/values.js';
import type { Cluster } from '../cluster/cluster.js';
import type { Handle } from '../handle/handle.js';
import type { CallOrder, Effect } from '../ordering/call-order.js';
import type { AnyType } from '../types/entry-type.js';
import type { Call } from './call.js';
import type { Request } from './request.js';

/**
 * Where a call runs: in a transaction (`TransactionScope`), outside any (`AutocommitScope`), or on a snapshot
 * (`SnapshotScope`). Each operation is written once, against this interface.
 */
export interface Scope {
  readonly handle: Handle;
  readonly cluster: Cluster;
  /** It is undefined outside a transaction. */
  readonly isolation: Isolation | undefined;
  /** Whether it reads a snapshot, in which nothing is locked and nothing changes. */
  readonly isSnapshot: boolean;
  /** The scope of the same handle's calls outside a transaction. */
  readonly autocommit: Scope;
  /** Whether it is a transaction with calls in flight. */
  readonly busy: boolean;
  /** The order of its calls. It is made when the first call needs it. */
  order: CallOrder | undefined;

  /** Throws if it takes no call with this effect now. */
  checkOpen(effect: Effect): void;
  /** Throws `CROSS_PARTITION` if a local transaction can't use all these partitions, or with `any`, whichever one. */
  checkLocal(partitions: readonly number[], use: 'all' | 'any'): void;
  /** Whether reads of this type take exclusive locks by default. */
  readsExclusively(type: AnyType): boolean;
  /** A call is about to change the entry with this key, or without a key, any entry of the type. */
  willChange(type: AnyType, key: Id | undefined): void;
  /** Sends a request, or rejects it. It never throws. */
  send(request: Request): void;
  /** Counts a call as in flight until it settles, and gives the promise that its caller gets. */
  track<R>(result: Promise<R>): Promise<R>;
  /** Makes every partition a part of the transaction. */
  joinAll(): void;
  /**
   * Runs a call that has several requests so that, if it fails, none of them has any effect. Outside a
   * transaction it gets one of its own, with this isolation.
   */
  atomically<R>(call: Call, body: (call: Call) => Promise<R>, isolation: Isolation): Promise<R>;
}
