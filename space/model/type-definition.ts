/** The part of an entry type that the space knows and enforces, and how two versions of it combine. */
import { KINDS, type Kind } from './compare.js';
import { SpaceError, show } from './errors.js';
import { ARRAY, BOOLEAN, NAME, OBJECT, checkArgument, checkOptions, choice, rule } from './options.js';
import { checkPath } from './paths.js';

type RequiredKind = Exclude<Kind, 'null'> | 'any';

/** The kind of a field. With `?` it may also be absent or null. */
export type FieldKind = RequiredKind | `${RequiredKind}?`;

export interface IndexDefinition {
  readonly on: readonly string[];
  readonly ordered: boolean;
}

export interface TypeDefinition {
  readonly name: string;
  readonly id: string;
  readonly routing: string;
  readonly autoId: boolean;
  readonly version: string | null;
  readonly fields: Readonly<Record<string, FieldKind>>;
  readonly indexes: readonly IndexDefinition[];
  readonly fifo: boolean;
  readonly fifoGroup: string | null;
}

const MAX_INDEXES = 64;
const MAX_INDEX_FIELDS = 8;

const FIELD = rule(
  'the name of a top-level field',
  (name) => NAME.accepts(name) && !(name as string).includes('.') && name !== '__proto__',
);
const OPTIONAL_FIELD = rule(FIELD.expects, (name) => name === null || FIELD.accepts(name));
const FIELD_KIND = choice(...[...KINDS.slice(1), 'any'].flatMap((kind) => [kind, `${kind}?`]));

export const TYPE_OPTIONS = {
  id: FIELD,
  routing: FIELD,
  autoId: BOOLEAN,
  version: OPTIONAL_FIELD,
  fields: OBJECT,
  indexes: ARRAY,
  fifo: BOOLEAN,
  fifoGroup: OPTIONAL_FIELD,
};

const INDEX_OPTIONS = {
  on: rule(
    `a field, or a list of 1 to ${MAX_INDEX_FIELDS} fields`,
    (on) => typeof on === 'string' || (Array.isArray(on) && on.length > 0 && on.length <= MAX_INDEX_FIELDS),
  ),
  ordered: BOOLEAN,
};

/**
 * Checks the options that a program or a peer gives, and fills in the defaults. A complete definition is also
 * accepted as `options`.
 */
export function toDefinition(name: unknown, options: unknown): TypeDefinition {
  checkArgument('defineType', 'the name', name, NAME);
  const call = `defineType(${show(name)})`;
  const refuse = (reason: string): SpaceError => new SpaceError('INVALID_ARGUMENT', `${call}: ${reason}.`);
  checkArgument(call, 'the options', options, OBJECT);
  checkOptions(call, { ...(options as object), name: undefined }, TYPE_OPTIONS);
  const given = options as Partial<TypeDefinition>;
  checkArgument(call, 'id', given.id, FIELD);

  const id = given.id!;
  const { routing = id, version = null, fifoGroup = null, fields = {}, indexes = [] } = given;
  if (version === id || version === routing) throw refuse("version can't be the id or the routing field");
  if (fifoGroup !== null && fifoGroup !== routing) {
    throw refuse(`fifoGroup must be the routing field; add routing: ${show(fifoGroup)}`);
  }
  if (fifoGroup !== null && given.fifo === false) throw refuse('fifoGroup implies fifo; remove fifo: false');
  for (const [field, kind] of Object.entries(fields)) {
    checkPath(field, 'INVALID_ARGUMENT', `${call} fields`);
    checkArgument(call, `the kind of ${show(field)}`, kind, FIELD_KIND);
    if (field === version && !/^(number|any)/.test(kind)) throw refuse('the version field must be a number');
  }
  if (indexes.length > MAX_INDEXES) throw refuse(`a type has at most ${MAX_INDEXES} indexes`);
  return {
    name: name as string,
    id,
    routing,
    autoId: given.autoId ?? false,
    version,
    fields: { ...fields },
    indexes: distinct(Array.from(indexes, (index) => toIndex(call, index))),
    fifo: fifoGroup !== null || (given.fifo ?? false),
    fifoGroup,
  };
}

function toIndex(call: string, index: unknown): IndexDefinition {
  checkArgument(call, 'an index', index, OBJECT);
  checkOptions(`${call} index`, index, INDEX_OPTIONS);
  const { on, ordered = false } = index as { on: unknown; ordered?: boolean };
  const paths = Array.isArray(on) ? Array.from<unknown>(on) : [on];
  return { on: paths.map((path) => checkPath(path, 'INVALID_ARGUMENT', `${call} index`)), ordered };
}

export function indexIdentity(index: IndexDefinition): string {
  return JSON.stringify([index.on, index.ordered]);
}

function distinct(indexes: readonly IndexDefinition[]): IndexDefinition[] {
  return [...new Map(indexes.map((index) => [indexIdentity(index), index])).values()];
}

/**
 * Returns a definition that serves programs of both versions, or `stored` itself if `offered` adds nothing.
 * Whatever `offered` leaves out of `stored` still holds, and it may add only what can't break an older
 * program.
 */
export function mergeDefinitions(stored: TypeDefinition, offered: TypeDefinition): TypeDefinition {
  const conflict = (what: string): SpaceError =>
    new SpaceError(
      'TYPE_CONFLICT',
      `The space already has a type ${show(stored.name)}, and ${what}. A redefinition may only add indexes ` +
        'and optional fields; use another type name for anything else.',
    );
  for (const option of ['id', 'routing', 'version', 'fifo', 'fifoGroup'] as const) {
    if (offered[option] && offered[option] !== stored[option]) {
      throw conflict(`its ${option} is ${show(stored[option])}, not ${show(offered[option])}`);
    }
  }
  let addsField = false;
  for (const [field, kind] of Object.entries(offered.fields)) {
    if (Object.hasOwn(stored.fields, field)) {
      if (stored.fields[field] === kind) continue;
      throw conflict(`its field ${show(field)} is ${show(stored.fields[field])}, not ${show(kind)}`);
    }
    if (!kind.endsWith('?')) throw conflict(`it has no required field ${show(field)}`);
    addsField = true;
  }
  const indexes = distinct([...stored.indexes, ...offered.indexes]);
  if (indexes.length > MAX_INDEXES) throw conflict(`together they have more than ${MAX_INDEXES} indexes`);
  if (!addsField && indexes.length === stored.indexes.length) return stored;
  return { ...stored, fields: { ...stored.fields, ...offered.fields }, indexes };
}
