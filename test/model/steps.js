// Random steps on six entries in three shops, and the calls that they stand for.
import fc from 'fast-check';
import { ReadModifiers, WriteModifiers } from 'tuplegrid';
import { IDS, isFind } from './naive-space.js';

const NAMES = ['write', 'write', 'writeMultiple', 'readById', 'readByIds', 'takeById', 'read', 'take'];
NAMES.push(
  'readIfExists',
  'takeIfExists',
  'takeMultiple',
  'readMultiple',
  'count',
  'change',
  'change',
  'clear',
);

/** These route to three different partitions of three. */
export const shopsOf = (space) =>
  [0, 1, 2].map(
    (at) =>
      Array.from({ length: 99 }, (_, shop) => shop).filter(
        (shop) => space.partitionOf(shop) === at % space.partitions,
      )[at],
  );

const id = fc.constantFrom(...IDS);
const sometimes = (arbitrary) => fc.option(arbitrary, { freq: 2, nil: undefined });

/** `actor` 0 is the space itself, and each of the others is a transaction. */
export function stepsOf({ waits }) {
  const actor = fc.nat(4);
  const call = fc.record({
    actor,
    name: fc.constantFrom(...NAMES),
    ids: fc.array(id, { minLength: 1, maxLength: 4 }),
    fields: fc.constantFrom(
      [],
      ['k'],
      ['k'],
      ['id'],
      ['shop'],
      ['shop', 'k'],
      ['shop', 'id'],
      ['shop', 'id', 'k'],
    ),
    ks: fc.tuple(fc.nat(1), fc.nat(1)),
    modifiers: fc.constantFrom('REPEATABLE_READ', ...Object.values(ReadModifiers)),
    mode: fc.constantFrom('UPDATE_OR_WRITE', 'UPDATE_OR_WRITE', ...Object.values(WriteModifiers)),
    amount: sometimes(fc.integer({ min: 1, max: 2 })),
    waits: waits ? fc.constantFrom(true, true, false) : fc.constant(false),
  });
  const end = fc.record({ actor, name: fc.constantFrom('commit', 'commit', 'abort', 'cancel') });
  return fc.array(fc.oneof({ arbitrary: call, weight: 4 }, { arbitrary: end, weight: 1 }), {
    maxLength: 60,
    size: 'max',
  });
}

/** `n` makes what it writes unlike anything else. */
export function callOf(step, tx, shops, n) {
  const { name, fields, ks, amount } = step;
  const entryOf = (id) => ({ id, shop: shops[id % 3], k: ks[0], n });
  const call = { name, tx, waits: step.waits };
  if (name.startsWith('read') || name === 'count')
    call.modifiers =
      tx === null && step.modifiers === 'EXCLUSIVE_READ_LOCK' ? 'REPEATABLE_READ' : step.modifiers;
  if (name.startsWith('write')) {
    call.ids = step.ids.slice(0, name === 'write' ? 1 : undefined);
    return { ...call, entries: call.ids.map(entryOf), mode: step.mode };
  }
  const first = entryOf(step.ids[0]);
  if (name.includes('ById')) {
    const ids = name === 'readByIds' ? step.ids.map((each) => (first.id % 3) + 3 * (each % 2)) : [first.id];
    return { ...call, ids, routing: first.shop };
  }
  call.template = Object.fromEntries(fields.map((field) => [field, first[field]]));
  if (name === 'change') call.k = ks[1];
  if (name === 'change' || name === 'clear') call.expect = ks[1] === 0 ? amount : undefined;
  if (name === 'takeMultiple') call.limit = amount;
  return call;
}

/** Whether it reads several partitions in full, each when that one is free, and so at no one moment. */
export const isSpreadOverTime = (call) => call.scattered && !isFind(call);

export function perform(on, type, call, signal) {
  const { name, ids, entries, template, modifiers, routing, expect, limit } = call;
  const options = {
    timeout: call.waits ? Infinity : 0,
    signal,
    modifiers: modifiers ?? call.mode,
    routing,
    expect,
    limit,
  };
  if (name === 'change') return on.change(type, template, { $set: { k: call.k }, $inc: { n: 1 } }, options);
  const subject = template ?? entries ?? ids;
  return on[name](type, name === 'write' || name.endsWith('ById') ? subject[0] : subject, options);
}
