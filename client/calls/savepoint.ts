import { TxFlag } from '../../space/protocol/data-request.js';
import type { Request } from './request.js';

/**
 * The requests that one call has made in a transaction since some point. If a call that spans partitions fails,
 * the requests that succeeded are undone, so that the call is all-or-nothing as it is on one partition.
 */
export class Savepoint {
  readonly #parent: Savepoint | undefined;
  readonly #requests: Request[] = [];
  readonly #visited = new Set<number>();

  constructor(parent: Savepoint | undefined) {
    this.#parent = parent;
  }

  add(request: Request): void {
    const { partition } = request.route;
    this.#requests.push(request);
    // Only the outermost savepoint knows the whole call.
    if (this.#parent) return this.#parent.add(request);
    request.flags |= this.#visited.has(partition) ? TxFlag.undoable : TxFlag.undoable | TxFlag.firstOfCall;
    this.#visited.add(partition);
  }

  /** The requests to undo, the latest first. */
  applied(): Request[] {
    return this.#requests.filter(({ applied }) => applied).reverse();
  }
}
