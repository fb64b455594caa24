/**
 * A call is plain data: `{ method, type, args, options }`, or `{ method: 'atomic', steps }`, with templates in
 * their JSON form. This file makes such calls and puts their results into a form that can be compared.
 */
import { parseTemplate } from 'tuplegrid';
import { TYPES, partitionOfId } from './entries.js';

/** The calls that give whichever matches are at hand. */
export const FINDS = ['read', 'readIfExists', 'take', 'takeIfExists', 'takeMultiple'];
/** The reads that need every match. */
export const SURVEYS = ['readMultiple', 'iterate', 'count', 'aggregate'];
export const READS = [...SURVEYS, 'read', 'readIfExists', 'readById', 'readByIds'];
const WITH_TEMPLATE = [...FINDS, ...SURVEYS, 'change', 'clear'];

function invoke(target, { method, type, args, options }) {
  const [first, ...rest] = args;
  const subject = WITH_TEMPLATE.includes(method) ? parseTemplate(JSON.stringify(first)) : first;
  return target[method](TYPES[type].type, subject, ...rest, options);
}

async function collect(iterable) {
  const entries = [];
  for await (const entry of iterable) entries.push(entry);
  return entries;
}

function start(target, call) {
  if (call.method === 'commit' || call.method === 'abort') return target[call.method]();
  if (call.method === 'atomic') return call.steps.reduce(invoke, target.atomic()).commit();
  return call.method === 'iterate' ? collect(invoke(target, call)) : invoke(target, call);
}

/** Makes the call on a space or a transaction before it returns. Gives `{ value }` or `{ error }`. */
export function perform(target, call) {
  return start(target, call).then(
    (value) => ({ value: value ?? null }),
    (error) => {
      if (error.code === undefined || error.code.startsWith('INVALID_')) throw error;
      return { error: error.code };
    },
  );
}

/** Without `orderBy`, a list has no order, except that a FIFO type's entries have one within each partition. */
export function normalise(call, result, partitions) {
  const lists = ['readMultiple', 'takeMultiple', 'iterate'];
  if (result.error || !lists.includes(call.method) || call.options.orderBy) return result;
  const byPartition = (a, b) => partitionOfId(a.id, partitions) - partitionOfId(b.id, partitions);
  const byId = (a, b) => a.id.localeCompare(b.id);
  return {
    value: result.value.toSorted(TYPES[call.type].fifo && call.method !== 'iterate' ? byPartition : byId),
  };
}
