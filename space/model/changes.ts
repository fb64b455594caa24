/** In-place changes (`$set`, `$inc`, …): their types, their checks and their effect on an entry. */
import { equalValues } from './compare.js';
import { SpaceError, show } from './errors.js';
import { checkPath, fieldOf } from './paths.js';
import type { Shape } from './shape.js';
import type { Literal, Path, ValueAt } from './template.js';
import { type Entry, type Value, copyValue, isEntry, isPlainObject } from './values.js';

type Amount<V> = unknown extends V
  ? number | bigint
  : V extends number
    ? number
    : V extends bigint
      ? bigint
      : never;
type Element<V> = unknown extends V ? unknown : V extends readonly (infer E)[] ? Literal<E> : never;

export interface Changes<T> {
  readonly $set?: { readonly [P in Path<T>]?: Literal<ValueAt<T, P>> };
  /** The fields to remove, as a list or as `{ field: true }`. */
  readonly $unset?: readonly Path<T>[] | { readonly [P in Path<T>]?: true };
  /** Adds to a number or a bigint. An absent or null field counts as zero. */
  readonly $inc?: { readonly [P in Path<T>]?: Amount<ValueAt<T, P>> };
  /** Appends one element. An absent or null field counts as an empty array. */
  readonly $push?: { readonly [P in Path<T>]?: Element<ValueAt<T, P>> };
  /** Removes every element that equals the value. */
  readonly $pull?: { readonly [P in Path<T>]?: Element<ValueAt<T, P>> };
}

const OPERATORS = ['$set', '$unset', '$inc', '$push', '$pull'] as const;

/** One change to one field, as plain data. */
export interface Edit {
  readonly operator: (typeof OPERATORS)[number];
  readonly path: string;
  readonly operand: Value;
}

const refuse = (reason: string): SpaceError => new SpaceError('INVALID_QUERY', `change: ${reason}.`);

export function toEdits(shape: Shape, changes: unknown): Edit[] {
  if (!isPlainObject(changes)) throw refuse(`the changes must be like { $set: { … } }, not ${show(changes)}`);
  const edits: Edit[] = [];
  for (const operator of Object.keys(changes)) {
    const fields = changes[operator];
    checkOperator(operator);
    if (operator === '$unset' && Array.isArray(fields))
      for (const path of fields) edits.push(toEdit(operator, path, true));
    else if (isPlainObject(fields))
      for (const path of Object.keys(fields)) edits.push(toEdit(operator, path, fields[path]));
    else if (fields !== undefined) throw refuse(`${operator} needs an object of fields, not ${show(fields)}`);
  }
  checkTargets(shape, checkEdits(edits));
  return edits;
}

function checkOperator(operator: unknown): asserts operator is Edit['operator'] {
  if ((OPERATORS as readonly unknown[]).includes(operator)) return;
  throw refuse(`${show(operator)} is not an operator; use ${OPERATORS.join(', ')}`);
}

/** Refuses edits that touch the same field, so that their order doesn't matter. */
export function checkEdits(edits: Edit[]): Edit[] {
  if (edits.length === 0) throw refuse('there is nothing to change');
  if (edits.length > 1) {
    const paths = edits.map(({ path }) => `${path}.`).sort();
    const clash = paths.find((path, at) => paths[at + 1]?.startsWith(path));
    if (clash) throw refuse(`${clash.slice(0, -1)} is changed twice`);
  }
  return edits;
}

/** Checks one edit, and returns it with its own copy of the value. */
export function toEdit(operator: unknown, given: unknown, value: unknown): Edit {
  checkOperator(operator);
  const path = checkPath(given, 'INVALID_QUERY', `change ${operator}`);
  if (value === undefined) throw refuse(`${operator} of ${path} is undefined; use $unset to remove a field`);
  if (operator === '$unset' && !value) throw refuse(`$unset of ${path} must be true, not ${show(value)}`);
  if (operator === '$inc') {
    if (typeof value === 'bigint' || Number.isFinite(value))
      return { operator, path, operand: value as number };
    throw refuse(`$inc of ${path} needs a finite number or a bigint, not ${show(value)}`);
  }
  const depth = path.split('.').length + (operator === '$push' ? 1 : 0);
  return { operator, path, operand: copyValue(value, 'INVALID_ENTRY', `change ${operator}: ${path}`, depth) };
}

export function checkTargets({ definition, name }: Shape, edits: readonly Edit[]): void {
  for (const { path } of edits) {
    const field = path.includes('.') ? path.slice(0, path.indexOf('.')) : path;
    if (field === definition.version)
      throw refuse(`${name}.${field} is the version, which only the space sets`);
    if (field === definition.id || field === definition.routing) {
      throw refuse(`${name}.${field} identifies the entry; take it and write a new one in a transaction`);
    }
  }
}

/** Returns the changed entry as a new object, which shares its unchanged values with `entry`. */
export function applyEdits(shape: Shape, entry: Entry, edits: readonly Edit[]): Entry {
  const result = shape.shallowCopy(entry);
  for (const edit of edits) {
    const problem = applyEdit(result, edit);
    if (problem === undefined) continue;
    const { operator, path } = edit;
    throw new SpaceError(
      'INVALID_ENTRY',
      `Can't ${operator} ${path} of ${shape.describe(entry)}: ${problem}.`,
    );
  }
  return result;
}

/** Applies one edit to `root`. If the edit doesn't fit the entry, it returns a description of the problem. */
function applyEdit(root: Entry, { operator, path, operand }: Edit): string | undefined {
  let parent = root;
  let field = path;
  for (let dot = field.indexOf('.'); dot >= 0; dot = field.indexOf('.')) {
    const step = field.slice(0, dot);
    const child = fieldOf(parent, step) ?? null;
    if (!isEntry(child) && (operator === '$unset' || operator === '$pull')) return undefined;
    if (child !== null && !isEntry(child)) return `${step} is ${show(child)}, not an object`;
    parent = parent[step] = { ...child };
    field = field.slice(dot + 1);
  }
  const present = fieldOf(parent, field) ?? null;
  if (operator === '$set') {
    parent[field] = operand;
  } else if (operator === '$unset') {
    Reflect.deleteProperty(parent, field);
  } else if (operator === '$inc') {
    if (present !== null && typeof present !== typeof operand)
      return `it is ${show(present)}, not a ${typeof operand}`;
    const sum = present === null ? operand || (typeof operand === 'number' ? 0 : 0n) : add(present, operand);
    if (typeof sum === 'number' && !Number.isFinite(sum)) return `the result would be ${sum}`;
    parent[field] = sum;
  } else if (present !== null && !Array.isArray(present)) {
    return `it is ${show(present)}, not an array`;
  } else if (operator === '$push') {
    parent[field] = [...(present ?? []), operand];
  } else if (present !== null) {
    parent[field] = present.filter((element) => !equalValues(operand, element));
  }
  return undefined;
}

/** Adds two numbers or two bigints. The casts are only for the compiler. */
const add = (a: Value, b: Value): Value => (a as number) + (b as number);
