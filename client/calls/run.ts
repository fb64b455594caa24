/**
 * The path of every call on entries. It has four steps.
 *
 *   check    `runCall` makes sure that the scope is open, and that the type and the options are valid.
 *   route    The operation copies the argument and makes a `Plan`, which is usually one request to one partition.
 *   send     `submit` runs the plan, and the scope sends each `Request` with its transaction, if it has one.
 *   settle   The answer reaches the `Request`, which makes it the caller's own and settles the promise.
 *
 * Check and route happen before the call returns, so the caller may change its argument at once. Send does too,
 * unless the call has to wait behind an earlier one; `ordering/` has those rules.
 */
import { type Rules, checkOptions } from '../../space/model/options.js';
import type { Handle } from '../handle/handle.js';
import { CallOrder, type Effect } from '../ordering/call-order.js';
import { type AnyType, checkType } from '../types/entry-type.js';
import { Call, type CallOptions } from './call.js';
import type { Plan } from './plan.js';
import type { Scope } from './scope.js';

/** One kind of call, such as `write` or `count`. */
export interface Operation<A, F> {
  readonly name: string;
  readonly effect: Effect;
  /** The options that it takes. */
  readonly rules: Rules;
  /** Whether a `timeout` that the caller gives also ends the work on the partitions, and not only the waits. */
  readonly timeoutBoundsWork: boolean;
  /** It gives a promise only if the type's schema validates asynchronously. */
  route(scope: Scope, type: AnyType, argument: A, options: never): Plan<F> | Promise<Plan<F>>;
}

/** One routed operation. A call has a single step, except for an `atomic`, which has several. */
export interface Step<P = Plan<unknown>> {
  readonly type: AnyType;
  readonly effect: Effect;
  readonly plan: P;
}

export type PendingStep = Step<Plan<unknown> | Promise<Plan<unknown>>>;

/** Makes one plan for all the steps of a call. */
export type Combine<F> = (steps: readonly Step[], scope: Scope) => Plan<F>;

const NO_OPTIONS: CallOptions = {};

const planOfOnlyStep: Combine<unknown> = (steps) => steps[0]!.plan;

export function runCall<A, F>(
  scope: Scope,
  operation: Operation<A, F>,
  type: unknown,
  argument: A,
  options: CallOptions = NO_OPTIONS,
): Promise<F> {
  const { name, effect } = operation;
  try {
    scope.checkOpen(effect);
  } catch (error) {
    return Promise.reject(error as Error);
  }
  let result: Promise<unknown>;
  try {
    checkType(name, type);
    if (options !== NO_OPTIONS) checkOptions(name, options, operation.rules);
    const plan = operation.route(scope, type, argument, options as never);
    const call = new Call(scope, type, options);
    if (options.timeout !== undefined && operation.timeoutBoundsWork) call.boundWork();
    // A read that nothing holds back is the most common call, and needs none of the work of `submit`.
    result =
      effect === 'reads' && isReady(scope, type, plan) && !needsOrdering(scope, plan)
        ? plan.run(call)
        : submit(call, [{ type, effect, plan }], planOfOnlyStep);
  } catch (error) {
    result = Promise.reject(error as Error);
  }
  return scope.track(result as Promise<F>);
}

/** Sends a call that has been routed: at once if it can, and otherwise when its turn has come. */
export function submit<F>(call: Call, steps: readonly PendingStep[], combine: Combine<F>): Promise<F> {
  const { scope } = call;
  for (const { type, plan } of steps)
    if (!isReady(scope, type, plan)) return sendWhenReady(call, steps, combine);
  const plan = combine(steps as readonly Step[], scope);
  if (!needsOrdering(scope, plan)) return send(call, steps as readonly Step[], plan);
  call.noteIssue();
  return sendInOrder(call, steps as readonly Step[], plan);
}

function send<F>(call: Call, steps: readonly Step[], plan: Plan<F>): Promise<F> {
  const { scope } = call;
  let changes = false;
  for (const step of steps) {
    if (step.effect === 'reads') continue;
    changes = true;
    scope.willChange(step.type, step.plan.key);
  }
  const result = plan.run(call);
  return changes && scope.handle.caches.size > 0 ? invalidateAfter(result, scope.handle, steps) : result;
}

// The functions below are apart from the two above because a closure there would slow every call.

function isReady<F>({ handle }: Scope, type: AnyType, plan: Plan<F> | Promise<Plan<F>>): plan is Plan<F> {
  return !(plan instanceof Promise) && handle.startQueue.canStart(type);
}

function needsOrdering({ order }: Scope, plan: Plan<unknown>): boolean {
  return plan.multiRound === true || (order !== undefined && !order.empty);
}

function sendWhenReady<F>(call: Call, steps: readonly PendingStep[], combine: Combine<F>): Promise<F> {
  const { scope } = call;
  call.noteIssue();
  const types = steps.map(({ type }) => type);
  const routed = steps.some(({ plan }) => plan instanceof Promise)
    ? Promise.all(steps.map(async (step) => ({ ...step, plan: await step.plan })))
    : (steps as readonly Step[]);
  return scope.handle.startQueue.add(types, routed, (ready: readonly Step[]) => {
    const plan = combine(ready, scope);
    return needsOrdering(scope, plan) ? sendInOrder(call, ready, plan) : send(call, ready, plan);
  });
}

function sendInOrder<F>(call: Call, steps: readonly Step[], plan: Plan<F>): Promise<F> {
  const { scope } = call;
  const footprints = steps.map(({ type, effect, plan: { key, keys } }) => ({
    type: type.name,
    effect,
    keys: key === undefined ? keys?.() : [key],
  }));
  scope.order ??= new CallOrder(scope.isolation ? 'transaction' : 'handle', scope.cluster.runtime);
  return scope.order.run(call, footprints, plan, () => {
    // Closing ends the call that held this one back, and frees entries that this one must not get.
    scope.handle.checkOpen();
    return send(call, steps, plan);
  });
}

/** A change that had to wait may have been overtaken by a read, which then filled a cache with the old value. */
function invalidateAfter<F>(result: Promise<F>, handle: Handle, steps: readonly Step[]): Promise<F> {
  return result.finally(() => {
    for (const { type, effect, plan } of steps) if (effect !== 'reads') handle.invalidate(type, plan.key);
  });
}
