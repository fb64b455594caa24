/** Turns what a caller gives into the entry that is sent. It is copied, given an id, and checked by its schema. */
import type { StandardSchemaV1 } from '@standard-schema/spec';
import { SpaceError, messageOf } from '../../space/model/errors.js';
import { fieldOf } from '../../space/model/paths.js';
import type { Runtime } from '../../space/model/runtime.js';
import { type Entry, isEntry } from '../../space/model/values.js';
import type { RemovedField } from '../../space/protocol/data-messages.js';
import type { AnyType } from './entry-type.js';

const AUTO_ID_LENGTH = 21;

const removals = new WeakMap<Entry, RemovedField[]>();

/** The fields that the schema removed in making this entry, if there are any. */
export function removedFrom({ schema }: AnyType, entry: Entry): RemovedField[] | undefined {
  return schema && removals.get(entry);
}

export function toValidEntry(type: AnyType, given: unknown, runtime: Runtime): Entry | Promise<Entry> {
  const { shape, schema } = type;
  const entry = shape.copy(given);
  const { id, autoId } = shape.definition;
  if (autoId && (fieldOf(entry, id) ?? null) === null) entry[id] = runtime.randomId(AUTO_ID_LENGTH);
  return schema ? validate(type, schema, entry) : entry;
}

function validate(type: AnyType, schema: StandardSchemaV1, entry: Entry): Entry | Promise<Entry> {
  const failed = (cause: unknown): never => {
    throw new SpaceError('INVALID_ENTRY', `The schema of ${type.name} threw: ${messageOf(cause)}`, { cause });
  };
  let outcome;
  try {
    outcome = schema['~standard'].validate(entry);
  } catch (cause) {
    return failed(cause);
  }
  return 'then' in outcome
    ? Promise.resolve(outcome).then((result) => accepted(type, entry, result), failed)
    : accepted(type, entry, outcome);
}

/**
 * The entry is what the schema gives, with the fields that the space itself needs. A field that the schema has
 * removed is never stored from here, but it isn't erased either: a newer program may have added it.
 */
function accepted({ shape }: AnyType, given: Entry, result: StandardSchemaV1.Result<unknown>): Entry {
  if (result.issues) {
    const issues = result.issues.map(({ path = [], message }) => {
      const steps = path.map((step) => String(typeof step === 'object' ? step.key : step));
      return `${[shape.name, ...steps].join('.')}: ${message}`;
    });
    throw new SpaceError(
      'INVALID_ENTRY',
      `The entry doesn't fit its schema. ${issues.slice(0, 5).join('; ')}`,
    );
  }
  const entry = shape.copy(result.value);
  const { id, routing, version } = shape.definition;
  for (const field of [id, routing, version ?? id]) {
    const value = fieldOf(given, field);
    if (value !== undefined && fieldOf(entry, field) === undefined) entry[field] = value;
  }
  const removed = removedFields(given, entry, []);
  if (removed.length > 0) removals.set(entry, removed);
  return entry;
}

function removedFields(before: Entry, after: Entry, above: readonly string[]): RemovedField[] {
  return Object.entries(before).flatMap(([field, value]): RemovedField[] => {
    const kept = fieldOf(after, field);
    if (isEntry(value) && isEntry(kept)) return removedFields(value, kept, [...above, field]);
    if (kept !== undefined) return [];
    const mayBeVersion = above.length === 0 && Number.isSafeInteger(value) && (value as number) > 0;
    return [{ path: [...above, field], version: mayBeVersion ? (value as number) : null }];
  });
}
