/** Writes an entry that has used up its attempts to the dead-letter type, over any entry there with the same id. */
import type { StandardSchemaV1 } from '@standard-schema/spec';
import { hasCode } from '../../space/model/errors.js';
import { type Entry, isPlainObject } from '../../space/model/values.js';
import { type AnyType, EntryType } from '../types/entry-type.js';
import type { Transaction } from '../transactions/transaction.js';

export async function moveTo(tx: Transaction, deadLetter: AnyType, entry: Entry): Promise<void> {
  const { shape, schema } = deadLetter;
  const type = new EntryType<Entry, true>(shape, schema && removingNothing(schema));
  try {
    await tx.write(type, entry);
  } catch (error) {
    if (!hasCode(error, 'VERSION_CONFLICT')) throw error;
    const [id, routing, { version }] = [shape.idOf(entry), shape.routingOf(entry), shape.definition];
    // If this program's definition doesn't name the version field, it can't give the right version. It then removes the
    // old entry, since a new one needs no version.
    if (version === null) await tx.takeById(type, id, { routing });
    const present = await tx.readById(type, id, { routing, modifiers: 'EXCLUSIVE_READ_LOCK' });
    await tx.write(type, present ? { ...entry, [version!]: present[version!]! } : entry);
  }
}

/** The entry is the only copy, so the schema may check it and add to it, but may take nothing from it. */
function removingNothing(schema: StandardSchemaV1): StandardSchemaV1 {
  const validate = async (input: unknown): Promise<StandardSchemaV1.Result<unknown>> => {
    const result = await schema['~standard'].validate(input);
    return result.issues ? result : { value: merged(input, result.value) };
  };
  return { '~standard': { version: 1, vendor: 'tuplegrid', validate } };
}

function merged(input: unknown, output: unknown): unknown {
  if (!isPlainObject(output) || !isPlainObject(input)) return output;
  const fields = Object.entries(output).map(
    ([field, value]) => [field, merged(input[field], value)] as const,
  );
  return { ...input, ...Object.fromEntries(fields) };
}
