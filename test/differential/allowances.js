/**
 * Turns a history into the moves that one partition must be able to make. As a rule a record is one move: the
 * same call, with the same result. Every exception is here or in choices.js, and README.md lists them all.
 *
 * A move is `{ record, calls, keys, start, end, expected }`. Its calls are made together, at some time between
 * `start` and `end`, and touch only the entries in `keys`. The moves of a read whose parts can't be checked one by
 * one have no `expected` but share a `whole`, which is `{ count, combine }`. A move may also have `otherwise`, a list
 * of alternatives to its calls, and `unordered`, if the order of its result is free. With `lagsFrom`, it
 * need not follow the moves on other entries that ended after that time. With `mayWait`, it may have waited for a
 * lock that one partition wouldn't have had.
 */
import { READS, SURVEYS, FINDS } from './calls.js';
import { choicesOfAtomic, movesOfFind, sharesOf, within } from './choices.js';
import { groupBy, idsOf, keyOf, keysOf, partitionOfId, partitionsOf } from './entries.js';

const ENDINGS = ['commit', 'abort'];

const overlap = (a, b) => a.start < b.end && b.start < a.end;

/** Whether a call leaves no lock and changes nothing. */
export function isPassive({ call, tx }) {
  if (!READS.includes(call.method)) return false;
  return !tx || ['DIRTY_READ', 'READ_COMMITTED'].includes(call.options.modifiers ?? tx.isolation);
}

export function movesOf(history, partitions) {
  const records = history.map((record) => withReach(record, history, partitions));
  const lost = lostToDeadlocks(records);
  const context = { partitions, records, unsettled: unsettledBy(records, lost) };
  return records
    .filter((record) => !lost.includes(record))
    .flatMap((record) => {
      const { call, keys, end, result } = record;
      const start = earliestEffect(record, records, lost);
      // A take that has waited is the same as one that was made later and didn't.
      const { timeout, ...options } = call.options ?? {};
      const plain = timeout === undefined ? record : { ...record, call: { ...call, options } };
      const lagsFrom = startOfUnfinishedCommit(record, records);
      const mayWait = !record.tx && busyKeys(record, context).size > 0;
      const whole = { record, calls: [plain.call], keys, start, lagsFrom, mayWait, end, expected: result };
      return (variations(plain, context) ?? [{}]).map((variation) => ({ ...whole, ...variation }));
    });
}

/** Adds the entries that a record can touch and the partitions that it goes to. */
function withReach(record, history, partitions) {
  const calls = ENDINGS.includes(record.call.method)
    ? history.filter(({ tx, call }) => tx === record.tx && call.type).map(({ call }) => call)
    : record.call.method === 'pause'
      ? []
      : [record.call];
  const reached = [...new Set(calls.flatMap((call) => partitionsOf(call, partitions)))];
  return { ...record, keys: [...new Set(calls.flatMap(keysOf))], reached, spans: reached.length > 1 };
}

/** The calls that were under way in a deadlock's victim. It takes two to deadlock. */
function lostToDeadlocks(records) {
  const victims = records.filter(
    (record) =>
      record.tx &&
      record.result.error === 'DEADLOCK' &&
      records.some((other) => other.caller !== record.caller && overlap(record, other)),
  );
  return records.filter(({ batch }) => victims.some((victim) => victim.batch === batch));
}

function earliestEffect(record, records, lost) {
  const { call, tx, start, startMs, result } = record;
  // A victim is aborted before its caller hears of it.
  if (call.method === 'abort') return lost.find((other) => other.tx === tx)?.start ?? start;
  const timeoutMs = call.options?.timeout;
  if (timeoutMs === undefined || result.error || [result.value ?? []].flat().length > 0) return start;
  // A take that gave up must have had nothing to take late in its wait, and not just when it began.
  const long = records.filter(({ endMs }) => endMs < startMs + timeoutMs / 2);
  return Math.max(start, ...long.map(({ end }) => end + 0.5));
}

/**
 * A partition on which a transaction only read lets go before the decision. So a read that takes no locks may see
 * the state before a commit that is under way, although work on other entries has already followed that commit.
 */
function startOfUnfinishedCommit(record, records) {
  if (!isPassive(record)) return undefined;
  const commits = (other) => other.spans && (other.tx ? other.call.method === 'commit' : !isPassive(other));
  return records.find(
    (other) =>
      other.caller !== record.caller &&
      commits(other) &&
      other.start < record.start &&
      record.start < other.end,
  )?.start;
}

/** The times during which a caller may hold locks or pending changes that it wouldn't on one partition. */
function unsettledBy(records, lost) {
  return records.flatMap((record) => {
    const { caller, call, tx, keys, start, end, spans } = record;
    const ending = tx && records.findLast((other) => other.tx === tx);
    if (lost.includes(record)) return [{ caller, keys: ending.keys, start, end: ending.end }];
    const oneStep = !tx && FINDS.includes(call.method) && call.method !== 'takeMultiple';
    if (!spans || isPassive(record) || oneStep) return [];
    const takesFirst = call.method === 'takeMultiple' && call.options.orderBy && call.options.limit;
    const refused = call.method === 'writeMultiple' && record.result.error;
    const locksMore = tx?.isolation === 'SERIALIZABLE' && (takesFirst || refused);
    return [{ caller, keys, start, end: locksMore ? ending.end : end }];
  });
}

/** The entries of a record that another caller may have had locked meanwhile, though not on one partition. */
function busyKeys(record, { unsettled }) {
  const others = unsettled.filter((other) => other.caller !== record.caller && overlap(record, other));
  return new Set(others.flatMap(({ keys }) => keys).filter((key) => record.keys.includes(key)));
}

/** How the moves of a record differ from the call itself, or undefined if they don't. */
function variations(record, context) {
  const { partitions, records } = context;
  const { call, caller, result, spans } = record;
  const busy = busyKeys(record, context);
  if (call.method === 'atomic') return choicesOfAtomic(record, busy, partitions);
  const alone = !records.some((other) => other.caller !== caller && overlap(record, other));
  const seesPhantoms = spans && !alone && record.tx && record.tx.isolation !== 'SERIALIZABLE';
  if (seesPhantoms && ['change', 'clear'].includes(call.method)) return partsOfChange(record, partitions);
  if (result.error) return [{ otherwise: refusalsOf(record, partitions) }];
  if (call.options?.modifiers === 'DIRTY_READ' && record.keys.some((key) => busy.has(key))) return [];
  if (FINDS.includes(call.method)) return movesOfFind(record, busy, partitions);
  if (call.method !== 'readByIds' && !SURVEYS.includes(call.method)) return undefined;

  const locksMore = call.options.limit !== undefined && !isPassive(record);
  if (alone && !locksMore) return undefined;
  if (call.options.batch) return partsOfRead(record, (id) => id);
  return spans ? partsOfRead(record, (id) => partitionOfId(id, partitions)) : undefined;
}

/** Any share of a `writeMultiple` may be the one refused. In a `SERIALIZABLE` transaction another may stay locked. */
function refusalsOf({ call, tx }, partitions) {
  const shares = sharesOf(call, partitions);
  const reading = { method: 'count', type: call.type, args: [{}], options: {} };
  const kept = tx?.isolation === 'SERIALIZABLE' ? shares : [];
  return [...shares.map((share) => [share]), ...kept.map((share) => [call, within(reading, idsOf(share))])];
}

/** A read as several, each of which is made at a time of its own. */
function partsOfRead({ call, result }, partOf) {
  const parts = groupBy(idsOf(call), partOf);
  const combine = call.options.limit === undefined ? COMBINE[call.method] : firstOfAll;
  const whole = combine && {
    count: parts.length,
    combine: (values) => ({ value: combine(values, call.options) }),
  };
  return parts.map((ids) => {
    const keys = ids.map((id) => keyOf(call.type, id));
    if (call.method === 'readByIds') {
      const value = ids.map((id) => result.value[call.args[0].indexOf(id)]);
      return { keys, calls: [{ ...call, args: [ids] }], expected: { value } };
    }
    const expected = whole ? undefined : { value: result.value.filter(({ id }) => ids.includes(id)) };
    return { keys, calls: [within(call, ids)], expected, whole };
  });
}

/** A change as one for each partition. If `expect` refused it, nothing changed, and the parts only count. */
function partsOfChange({ call, result }, partitions) {
  const { expect, ...options } = call.options;
  const counting = {
    method: 'count',
    type: call.type,
    args: [call.args[0]],
    options: { modifiers: 'READ_COMMITTED' },
  };
  const parts = groupBy(idsOf(call), (id) => partitionOfId(id, partitions));
  const judge = (found) =>
    (expect ?? found) === found ? { value: found } : { error: 'PRECONDITION_FAILED' };
  const whole = { count: parts.length, combine: (values) => judge(total(values)) };
  return parts.map((ids) => ({
    keys: ids.map((id) => keyOf(call.type, id)),
    calls: [within(result.error ? counting : { ...call, options }, ids)],
    expected: undefined,
    whole,
  }));
}

const total = (numbers) => numbers.reduce((sum, number) => sum + number, 0);

const COMBINE = {
  count: total,
  aggregate: (parts) =>
    groupBy(parts.flat(), ({ group }) => group)
      .map((rows) => ({
        group: rows[0].group,
        count: total(rows.map(({ count }) => count)),
        sum: total(rows.map(({ sum }) => sum)),
      }))
      .sort((a, b) => a.group - b.group),
};

function firstOfAll(parts, { orderBy, limit }) {
  const sign = orderBy.n === 'asc' ? 1 : -1;
  return parts
    .flat()
    .sort((a, b) => sign * (a.n - b.n) || a.id.localeCompare(b.id))
    .slice(0, limit);
}
