import { DURATION } from '../../space/model/options.js';
import type { Scope } from '../calls/scope.js';
import { Reads } from '../operations/reads.js';

export const DEFAULT_SNAPSHOT_LEASE_MS = 60_000;

export interface SnapshotOptions {
  /** The view's calls fail with `SNAPSHOT_EXPIRED` after this long; 60,000 by default. `Infinity` is allowed. */
  readonly lease?: number;
}

export const SNAPSHOT_OPTIONS = { lease: DURATION };

/**
 * The whole space as it was at one moment. Its calls take no locks and wait for none, so they refuse `modifiers` and
 * `lockedBy`, and `read` never waits for a match.
 */
export class SnapshotView extends Reads {
  readonly #scope: Scope;

  /** @internal */
  constructor(scope: Scope) {
    super();
    this.#scope = scope;
  }

  /** @internal */
  protected override scope(): Scope {
    return this.#scope;
  }
}
