/** The types that a space has, for tools that are given only a name. Asking creates nothing. */
import { EntryType } from '../../client/types/entry-type.js';
import type { Space } from '../../client/api/space.js';
import { hasCode } from '../../space/model/errors.js';
import { Shape } from '../../space/model/shape.js';
import { type TypeDefinition, mergeDefinitions } from '../../space/model/type-definition.js';
import type { Entry } from '../../space/model/values.js';
import { Status } from '../../space/protocol/session-messages.js';

export interface StoredType {
  readonly definition: TypeDefinition;
  /** The number of entries on all partitions together, as each counted them when it was asked. */
  readonly entries: number;
}

/** Returns the space's types, sorted by name. It fails if a partition doesn't answer. */
export async function storedTypes(space: Space): Promise<StoredType[]> {
  const { cluster } = space;
  const statuses = await Promise.all(cluster.all.map((partition) => cluster.ask(partition, Status, {})));
  const byName = new Map<string, StoredType>();
  for (const type of statuses.flatMap((status) => status.types)) {
    const known = byName.get(type.definition.name);
    byName.set(type.definition.name, {
      definition: known ? combine(known.definition, type.definition) : type.definition,
      entries: type.entries + (known?.entries ?? 0),
    });
  }
  return [...byName.keys()].sort().map((name) => byName.get(name)!);
}

/** The type of this name as the space has it, or undefined. */
export async function storedType(space: Space, name: string): Promise<EntryType<Entry> | undefined> {
  const found = (await storedTypes(space)).find((type) => type.definition.name === name);
  return found && typeFor(found.definition);
}

export function typeFor(definition: TypeDefinition): EntryType<Entry> {
  return new EntryType(new Shape(definition), undefined);
}

/**
 * Merges two partitions' versions of a type. If they conflict, it keeps the first, and using the type reports
 * the conflict.
 */
function combine(a: TypeDefinition, b: TypeDefinition): TypeDefinition {
  return merged(a, b) ?? merged(b, a) ?? a;
}

function merged(stored: TypeDefinition, offered: TypeDefinition): TypeDefinition | undefined {
  try {
    return mergeDefinitions(stored, offered);
  } catch (error) {
    if (!hasCode(error, 'TYPE_CONFLICT')) throw error;
    return undefined;
  }
}
