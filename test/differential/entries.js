/** The handful of entries that programs work on, and which of them a call can touch. */
import { defineType } from 'tuplegrid';
import { partitionOf } from '../../dist/space/model/routing.js';

const IDS = ['a', 'b', 'c', 'd'];
/** A job's id fixes its group, so a template with just the id has one match but goes to every partition. */
const JOB_IDS = ['a1', 'a2', 'a3', 'b1', 'b2', 'c1'];

const define = (name, ids, options) => ({
  type: defineType(name, { id: 'id', ...options }),
  ids,
  grouped: options.fifoGroup !== undefined,
  fifo: options.fifo === true,
  versioned: options.version !== undefined,
});

export const TYPES = {
  Item: define('Item', IDS, { indexes: [{ on: 'n', ordered: true }] }),
  Doc: define('Doc', IDS, { version: 'version' }),
  Task: define('Task', IDS, { fifo: true }),
  Job: define('Job', JOB_IDS, { routing: 'group', fifo: true, fifoGroup: 'group' }),
};

/** The routing value of an entry. */
export const routingOf = (id) => id[0];

export const partitionOfId = (id, partitions) => partitionOf(routingOf(id), partitions);

/** The ids in lists that have the same `keyOf`. */
export function groupBy(ids, keyOf) {
  return [...new Set(ids.map(keyOf))].map((key) => ids.filter((id) => keyOf(id) === key));
}

const BY_ID = ['readById', 'takeById', 'renew'];
const BY_ENTRY = ['write', 'update'];

/** The ids that a call names, or undefined if it has a template. */
function namedIds({ method, args: [first] }) {
  if (BY_ID.includes(method)) return [first];
  if (BY_ENTRY.includes(method)) return [first.id];
  if (method === 'writeMultiple') return first.map(({ id }) => id);
  return method === 'readByIds' ? first : undefined;
}

/** The ids that a call could touch, whatever the entries hold. */
export function idsOf(call) {
  const { id: wanted, group } = call.args[0];
  return (
    namedIds(call) ??
    TYPES[call.type].ids.filter((id) => (wanted ?? id) === id && (group ?? routingOf(id)) === routingOf(id))
  );
}

/** An `atomic` has several steps, and any other call is its own only step. */
export const stepsOf = (call) => call.steps ?? [call];

export const keyOf = (type, id) => `${type} ${id}`;

export const keysOf = (call) =>
  stepsOf(call).flatMap((step) => idsOf(step).map((id) => keyOf(step.type, id)));

/** The partitions that a call is sent to. */
export function partitionsOf(call, partitions) {
  const ofStep = (step) => {
    const routed = namedIds(step) ?? step.args[0][TYPES[step.type].grouped ? 'group' : 'id'];
    if (routed === undefined) return Array.from({ length: partitions }, (_, partition) => partition);
    return idsOf(step).map((id) => partitionOfId(id, partitions));
  };
  return [...new Set(stepsOf(call).flatMap(ofStep))];
}
