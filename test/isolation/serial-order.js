// Looks for an order in which a history's transactions, run one at a time, give every result that they did.
import { isDeepStrictEqual } from 'node:util';
import { KINDS } from './workload.js';

/** It tries all orders in which none comes before one that had ended when it began. */
export function hasSerialOrder({ initial, committed, final }) {
  function canFinish(state, left) {
    if (left.length === 0) return isDeepStrictEqual(state, new Map(final));
    return left.some((next) => {
      if (left.some(({ ended }) => ended < next.began)) return false;
      const after = new Map(state);
      const fits = next.steps.every((step) => KINDS[step.kind].model(after, step, step.result));
      return (
        fits &&
        canFinish(
          after,
          left.filter((other) => other !== next),
        )
      );
    });
  }
  return canFinish(new Map(initial), committed);
}
