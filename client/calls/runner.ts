/** Takes a call from its arguments to its result: checks, plans, waits for its turn and sends it. */
import { type Rules, checkOptions } from '../../space/model/options.js';
import type { Id } from '../../space/model/values.js';
import { type AnyType, checkType } from '../entry-type.js';
import type { Handle } from '../handle.js';
import type { Scope } from '../scope.js';
import type { CallOrder, Footprint } from './call-order.js';
import type { CallOptions } from './options.js';
import { type Plan, Routed } from './plan.js';
import { Task } from './task.js';

export interface CallKind<A, F> {
  readonly name: string;
  readonly rules: Rules;
  readonly effect: Footprint['effect'];
  /** Checks and copies the argument, before the call returns to its caller. */
  plan(scope: Scope, type: AnyType, argument: A, options: never): Plan<F> | Promise<Plan<F>>;
}

/** Where a call is made: on a space, or on a transaction. */
export interface Venue {
  readonly scope: Scope;
  readonly order: CallOrder;
  /** Whether a call of one step can simply be sent, because none of several steps is under way. */
  readonly clear: boolean;
  /** Whether it is a transaction with calls under way. */
  readonly busy: boolean;
  /** Throws if it takes no such call now. */
  admit(changes: boolean): void;
  /** Gives the promise that the caller gets. */
  track<R>(call: Promise<R>): Promise<R>;
  /** A call is about to change the entry with this key, or without one, any of the type's. */
  changing(type: string, key: Id | undefined): void;
}

const NO_OPTIONS: CallOptions = {};

export function perform<A, F>(
  handle: Handle,
  venue: Venue,
  kind: CallKind<A, F>,
  type: unknown,
  argument: A,
  given: CallOptions | undefined,
): Promise<F> {
  try {
    venue.admit(kind.effect !== 'reads');
  } catch (error) {
    return Promise.reject(error as Error);
  }
  let call: Promise<F>;
  try {
    checkType(kind.name, type);
    if (given !== undefined) checkOptions(kind.name, given, kind.rules);
    const options = given ?? NO_OPTIONS;
    const plan = kind.plan(venue.scope, type, argument, options as never);
    const task = new Task(venue.scope, type, options.timeout ?? handle.lockTimeoutMs, options.signal);
    call =
      plan instanceof Promise || !handle.gate.isOpenTo(type) || !venue.clear || isInSteps(plan)
        ? startInTurn(handle, venue, kind, plan, task)
        : start(handle, venue, kind, plan, task);
  } catch (error) {
    call = Promise.reject(error as Error);
  }
  return venue.track(call);
}

const isInSteps = (plan: Plan<unknown>): boolean => !(plan instanceof Routed) && plan.inSteps === true;

export function footprintOf({ name }: AnyType, { effect }: Effect, { key, keys }: Plan<unknown>): Footprint {
  return { type: name, keys: key === undefined ? keys?.() : [key], effect };
}

type Effect = Pick<Footprint, 'effect'>;

/** Apart, like `invalidating`, since a closure would cost every call its variables' place on the heap. */
function startInTurn<F>(
  handle: Handle,
  venue: Venue,
  kind: Effect,
  plan: Plan<F> | Promise<Plan<F>>,
  task: Task,
): Promise<F> {
  task.tick = handle.currentTick();
  task.followsOthers = venue.busy;
  const queue = (ready: Plan<F>): Promise<F> => {
    const send = (): Promise<F> => start(handle, venue, kind, ready, task);
    if (venue.clear && !isInSteps(ready)) return send();
    task.patient = ready.patient === true;
    return venue.order.run(
      task,
      [footprintOf(task.type, kind, ready)],
      isInSteps(ready) ? 'several' : 'one',
      send,
    );
  };
  return plan instanceof Promise || !handle.gate.isOpenTo(task.type)
    ? handle.gate.pass([task.type], plan, queue)
    : queue(plan);
}

/** A call that had to wait may have been overtaken by a read that filled a cache again. */
function invalidating<F>(handle: Handle, call: Promise<F>, type: string, key: Id | undefined): Promise<F> {
  return call.finally(() => handle.invalidate(type, key));
}

function start<F>(handle: Handle, venue: Venue, kind: Effect, plan: Plan<F>, task: Task): Promise<F> {
  if (kind.effect === 'reads') return plan.run(task, task.firstTimeoutMs);
  const { name } = task.type;
  venue.changing(name, plan.key);
  const call = plan.run(task, task.firstTimeoutMs);
  return handle.copies.size === 0 ? call : invalidating(handle, call, name, plan.key);
}
