/**
 * Reads and takes may give any of several matches, and pass over locked ones. One partition is steered to the same
 * choice by narrowing the template to certain ids, and must then give exactly the same entries.
 */
import { TYPES, groupBy, idsOf, keyOf, partitionOfId, partitionsOf, routingOf } from './entries.js';

/** The same call, on these ids only. */
export function within(call, ids) {
  const [template, ...rest] = call.args;
  return { ...call, args: [{ ...template, id: { $in: ids } }, ...rest] };
}

/** The ids that a call may have passed over, given the entries that others were `busy` with. */
function passable(call, found, busy) {
  const ids = idsOf(call);
  const locked = ids.filter((id) => busy.has(keyOf(call.type, id)) && !found.includes(id));
  if (!TYPES[call.type].grouped || !call.method.startsWith('take')) return { skipped: locked, cut: [] };
  // A locked entry closes its group. If the group gave something, the lock can only have cut its run short.
  const closed = ids.filter((id) => locked.some((other) => routingOf(other) === routingOf(id)));
  const gave = (id) => found.some((other) => routingOf(other) === routingOf(id));
  return { skipped: closed.filter((id) => !gave(id)), cut: closed.filter(gave) };
}

/** Only a FIFO type says which match comes first, and only within a partition. */
const hasChoice = (call, partitions) =>
  partitionsOf(call, partitions).length > 1 || (!TYPES[call.type].fifo && idsOf(call).length > 1);

const without = (ids, ...lists) => ids.filter((id) => !lists.some((list) => list.includes(id)));

/** The calls that must give the entries found: a FIFO type's have to be the oldest of their partitions. */
function callsToGet(call, found, { skipped, cut }, partitions) {
  if (!TYPES[call.type].fifo) return [within(call, found)];
  const lanes = groupBy(without(idsOf(call), skipped), (id) =>
    cut.includes(id) ? routingOf(id) : partitionOfId(id, partitions),
  );
  return lanes.flatMap((ids) => {
    const limit = found.filter((id) => ids.includes(id)).length;
    const options = call.method === 'takeMultiple' ? { ...call.options, limit } : call.options;
    return limit > 0 ? [within({ ...call, options }, ids)] : [];
  });
}

export function movesOfFind({ call, tx, result }, busy, partitions) {
  const many = call.method === 'takeMultiple';
  const found = [result.value ?? []].flat().map(({ id }) => id);
  const full = found.length >= (many ? (call.options.limit ?? Infinity) : 1);
  const { orderBy } = call.options;
  // All others wait for a lock rather than give a short answer, or one that is out of order.
  const neverWaits = (many || call.method === 'take') && tx?.isolation !== 'SERIALIZABLE';
  const passed = passable(call, found, neverWaits || (full && !orderBy) ? busy : new Set());
  const { skipped, cut } = passed;
  if (orderBy)
    return skipped.length > 0 ? [{ calls: [within(call, without(idsOf(call), skipped))] }] : undefined;
  if (!hasChoice(call, partitions) && skipped.length + cut.length === 0) return undefined;

  const keysOf = (ids) => ids.map((id) => keyOf(call.type, id));
  const getting =
    found.length > 0
      ? [{ calls: callsToGet(call, found, passed, partitions), unordered: cut.length > 0 }]
      : [];
  if (full) return getting;
  // A short answer also says that each partition had no more, when it was asked.
  const rest = groupBy(without(idsOf(call), found, skipped, cut), (id) => partitionOfId(id, partitions));
  const expected = { value: many ? [] : null };
  return [...getting, ...rest.map((ids) => ({ calls: [within(call, ids)], keys: keysOf(ids), expected }))];
}

/** An `atomic` is always one move. If it failed, its `take` may or may not have passed over locked entries. */
export function choicesOfAtomic({ call, result }, busy, partitions) {
  const steps = call.steps.map((step, at) => {
    if (step.method !== 'take' && step.method !== 'read') return step;
    const entry = result.value?.[at];
    if (!entry && step.method === 'read') return step;
    const found = entry ? [entry.id] : [];
    const passed = passable(step, found, busy);
    if (entry && hasChoice(step, partitions)) return callsToGet(step, found, passed, partitions)[0];
    return passed.skipped.length > 0 ? within(step, without(idsOf(step), passed.skipped)) : step;
  });
  const narrowed = steps.some((step, at) => step !== call.steps[at]);
  const calls = [{ ...call, steps }];
  if (!result.error) return [{ calls }];
  const cutShort = steps.flatMap((step, at) =>
    sharesOf(step, partitions).map((share) => [{ ...call, steps: [...steps.slice(0, at), share] }]),
  );
  // The steps after the one that was refused are never reached, and so wait for nothing.
  const begun = steps.slice(1).map((_, at) => [{ ...call, steps: steps.slice(0, at + 1) }]);
  return [{ calls, otherwise: [...(narrowed ? [[call]] : []), ...cutShort, ...begun] }];
}

/** Each partition's share of a `writeMultiple` that spans several. Any of them may be why it is refused. */
export function sharesOf(call, partitions) {
  if (call.method !== 'writeMultiple') return [];
  const shares = groupBy(call.args[0], ({ id }) => partitionOfId(id, partitions));
  return shares.length > 1 ? shares.map((entries) => ({ ...call, args: [entries] })) : [];
}
