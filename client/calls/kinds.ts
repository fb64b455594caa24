/** Every call on entries: its options, whether it changes anything, and how it is planned. */
import type { Rules } from '../../space/model/options.js';
import type { Entry } from '../../space/model/values.js';
import { planReadById, planReadByIds, planRenew, planTakeById } from './by-id.js';
import { planRead, planReadIfExists, planTake, planTakeIfExists } from './finds.js';
import { RULES } from './options.js';
import type { Plan } from './plan.js';
import type { CallKind } from './runner.js';
import { planAggregate, planCount, planExplain, planReadMultiple } from './surveys.js';
import { planTakeMultiple } from './take-multiple.js';
import { planChange, planClear, planUpdate, planWrite, planWriteMultiple } from './writes.js';

function reading<A, F>(name: string, rules: Rules, plan: CallKind<A, F>['plan']): CallKind<A, F> {
  return { name, rules, effect: 'reads', plan };
}

function changing<A, F>(name: string, rules: Rules, plan: CallKind<A, F>['plan']): CallKind<A, F> {
  return { name, rules, effect: 'changes', plan };
}

function taking<A, F>(name: string, rules: Rules, plan: CallKind<A, F>['plan']): CallKind<A, F> {
  return { name, rules, effect: 'takes', plan };
}

export const CALLS = {
  write: changing('write', RULES.write, planWrite),
  update: changing('update', RULES.update, planUpdate),
  writeMultiple: changing('writeMultiple', RULES.write, planWriteMultiple),
  read: reading('read', RULES.read, planRead),
  readIfExists: reading('readIfExists', RULES.read, planReadIfExists),
  take: taking('take', RULES.call, planTake),
  takeIfExists: taking('takeIfExists', RULES.call, planTakeIfExists),
  readById: reading('readById', RULES.readById, planReadById),
  readByIds: reading('readByIds', RULES.readById, planReadByIds),
  takeById: changing('takeById', RULES.byId, planTakeById),
  readMultiple: reading('readMultiple', RULES.readMultiple, planReadMultiple),
  takeMultiple: taking('takeMultiple', RULES.takeMultiple, planTakeMultiple),
  page: reading('iterate', RULES.iterate, (_scope, _type, plan: Plan<Entry[]>) => plan),
  count: reading('count', RULES.read, planCount),
  clear: changing('clear', RULES.change, planClear),
  change: changing('change', RULES.change, planChange),
  aggregate: reading('aggregate', RULES.aggregate, planAggregate),
  renew: changing('renew', RULES.byId, planRenew),
  explain: reading('explain', RULES.takeMultiple, planExplain),
};
