import { SpaceError, show } from '../../model/errors.js';
import type { Runtime } from '../../model/runtime.js';
import type { Id } from '../../model/values.js';
import type { Budget } from '../limits/budget.js';
import type { LockManager } from '../isolation/lock-manager.js';
import type { Tables } from '../tables/tables.js';

/** What operations act through. */
export interface Context {
  readonly budget: Budget;
  readonly locks: LockManager;
  readonly tables: Tables;
  readonly runtime: Runtime;
  /** Whether entries with this routing value belong on this partition. */
  readonly owns: (routing: Id) => boolean;
}

/**
 * A caller that disagrees about the cluster must not put entries on the wrong partition, or be told there that one is
 * absent.
 */
export function checkOwnership({ owns }: Context, routing: Id): void {
  if (owns(routing)) return;
  throw new SpaceError(
    'PROTOCOL_ERROR',
    `The routing value ${show(routing)} belongs to another partition; the caller disagrees about the cluster.`,
  );
}
