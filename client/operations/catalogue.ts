/** Every call on entries, with its effect, the options that it takes, and the function that routes it. */
import type { Rules } from '../../space/model/options.js';
import type { Entry } from '../../space/model/values.js';
import type { Plan } from '../calls/plan.js';
import type { Operation } from '../calls/run.js';
import type { Effect } from '../ordering/call-order.js';
import { routeReadById, routeReadByIds, routeRenew, routeTakeById } from './by-id.js';
import { routeChange, routeClear } from './change.js';
import { routeRead, routeReadIfExists, routeTake, routeTakeIfExists } from './find.js';
import { RULES } from './options.js';
import { routeAggregate, routeCount, routeExplain, routeReadMultiple } from './queries.js';
import { routeTakeMultiple } from './take-multiple.js';
import { routeUpdate, routeWrite, routeWriteMultiple } from './write.js';

function operation<A, F>(
  name: string,
  effect: Effect,
  rules: Rules,
  route: Operation<A, F>['route'],
): Operation<A, F> {
  return { name, effect, rules, route, timeoutBoundsWork: false };
}

/** Marks an operation whose work grows with the number of entries. */
function long<A, F>(plain: Operation<A, F>): Operation<A, F> {
  return { ...plain, timeoutBoundsWork: true };
}

export const OPERATIONS = {
  write: operation('write', 'changes', RULES.write, routeWrite),
  update: operation('update', 'changes', RULES.update, routeUpdate),
  writeMultiple: operation('writeMultiple', 'changes', RULES.write, routeWriteMultiple),
  read: operation('read', 'reads', RULES.read, routeRead),
  readIfExists: operation('readIfExists', 'reads', RULES.read, routeReadIfExists),
  take: operation('take', 'takes', RULES.call, routeTake),
  takeIfExists: operation('takeIfExists', 'takes', RULES.call, routeTakeIfExists),
  readById: operation('readById', 'reads', RULES.readById, routeReadById),
  readByIds: operation('readByIds', 'reads', RULES.readById, routeReadByIds),
  takeById: operation('takeById', 'changes', RULES.byId, routeTakeById),
  readMultiple: long(operation('readMultiple', 'reads', RULES.readMultiple, routeReadMultiple)),
  takeMultiple: operation('takeMultiple', 'takes', RULES.takeMultiple, routeTakeMultiple),
  /** An iteration is routed once, by `routePages`, and each of its batches is then a call of its own. */
  nextBatch: operation('iterate', 'reads', RULES.iterate, (_scope, _type, plan: Plan<Entry[]>) => plan),
  count: long(operation('count', 'reads', RULES.read, routeCount)),
  clear: long(operation('clear', 'changes', RULES.change, routeClear)),
  change: long(operation('change', 'changes', RULES.change, routeChange)),
  aggregate: long(operation('aggregate', 'reads', RULES.aggregate, routeAggregate)),
  renew: operation('renew', 'changes', RULES.byId, routeRenew),
  explain: operation('explain', 'reads', RULES.takeMultiple, routeExplain),
};
