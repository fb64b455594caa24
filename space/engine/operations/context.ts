import { SpaceError, show } from '../../model/errors.js';
import type { Runtime } from '../../model/runtime.js';
import type { Id } from '../../model/values.js';
import type { Budget } from '../budget.js';
import type { Locks } from '../locking/locks.js';
import type { Store } from '../store/store.js';

/** What operations act through. */
export interface Context {
  readonly budget: Budget;
  readonly locks: Locks;
  readonly store: Store;
  readonly runtime: Runtime;
  /** Whether entries with this routing value belong on this partition. */
  readonly owns: (routing: Id) => boolean;
}

/** A caller that disagrees about the cluster must not scatter entries, or be told that one is absent. */
export function checkOwnership({ owns }: Context, routing: Id): void {
  if (owns(routing)) return;
  throw new SpaceError(
    'PROTOCOL_ERROR',
    `The routing value ${show(routing)} belongs to another partition; the caller disagrees about the cluster.`,
  );
}
