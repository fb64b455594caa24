/** Makes one plan of the steps of an `atomic`. */
import { type ErrorCode, SpaceError, unexpectedCount } from '../../space/model/errors.js';
import { Atomic } from '../../space/protocol/data-messages.js';
import type { Call } from '../calls/call.js';
import { type Plan, Route } from '../calls/plan.js';
import type { Step } from '../calls/run.js';
import type { Scope } from '../calls/scope.js';

export interface Expectation {
  /** How many entries a read or a take must give. `change` and `clear` check their own counts. */
  readonly expect?: number | undefined;
}

type AtomicStep<P = Plan<unknown>> = Step<P> & Expectation;

/** The errors by which a step says that the data isn't as it must be, as opposed to failing. */
const REFUSALS: readonly ErrorCode[] = [
  'PRECONDITION_FAILED',
  'ENTRY_EXISTS',
  'ENTRY_NOT_FOUND',
  'VERSION_CONFLICT',
  'INVALID_ENTRY',
];

const partitionOf = ({ plan }: Step): number => (plan instanceof Route ? plan.partition : -1);

export function combineSteps(steps: readonly AtomicStep[], scope: Scope): Plan<unknown[]> {
  const partition = partitionOf(steps[0]!);
  if (
    partition >= 0 &&
    scope.isolation === undefined &&
    steps.every((step) => partitionOf(step) === partition)
  )
    return asOneRequest(partition, steps as readonly AtomicStep<Route>[]);
  // It is serializable because a step may rest on an entry's being absent.
  return {
    multiRound: true,
    holdsAllLater: steps.some(({ plan }) => plan.holdsAllLater),
    run: (call) => call.atomically((part) => runInTurn(part, steps), 'SERIALIZABLE'),
  };
}

function asOneRequest(partition: number, steps: readonly AtomicStep<Route>[]): Plan<unknown[]> {
  const body = {
    steps: steps.map(({ type: { typeId }, plan: { kind, body }, expect = null }) => ({
      kind,
      typeId,
      body,
      expect,
    })),
  };
  const route = new Route(partition, Atomic, body, (results, direct) =>
    steps.map(({ plan }, at) => plan.finish(plan.kind.result.unpack(results[at]) as never, direct)),
  );
  route.types = steps.map(({ type }) => type);
  return route;
}

/**
 * Steps on different partitions can't affect each other, so they are run in the order of their partitions. Two such
 * calls then never deadlock across partitions.
 */
async function runInTurn(call: Call, steps: readonly AtomicStep[]): Promise<unknown[]> {
  const order = steps.map((_, at) => at);
  if (steps.every((step) => partitionOf(step) >= 0))
    order.sort((a, b) => partitionOf(steps[a]!) - partitionOf(steps[b]!));
  const results = new Array<unknown>(steps.length);
  let refused: { at: number; error: SpaceError } | undefined;
  for (const at of order) {
    // The caller must hear of the first step that is refused in its own order, so earlier steps are still run.
    if (refused && at > refused.at) continue;
    const { type, plan, expect } = steps[at]!;
    try {
      const found = (results[at] = await plan.run(call.with({ type }))) === null ? 0 : 1;
      if (expect !== undefined && found !== expect) throw unexpectedCount(type.name, expect, found);
    } catch (error) {
      if (!(error instanceof SpaceError) || !REFUSALS.includes(error.code)) throw error;
      refused = { at, error };
    }
  }
  if (refused) throw refused.error;
  return results;
}
