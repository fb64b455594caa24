/** Templates as programs write them: their types, and their translation into filters. */
import { Combination, Condition, type Holding, type Numeric, type Text } from './conditions.js';
import { SpaceError, show } from './errors.js';
import { type Filter, checkDepth, isTerm, toTerm } from './filter.js';
import { type Value, isPlainObject } from './values.js';

type Leaf = string | number | bigint | boolean | Date | Uint8Array | readonly unknown[];

/** The fields of `T`, and paths up to five deep into its objects. */
export type Path<T, Depth extends unknown[] = []> = Depth['length'] extends 5
  ? never
  : T extends Leaf
    ? never
    : T extends object
      ? { [K in keyof T & string]: K | `${K}.${PathBelow<T[K], Depth>}` }[keyof T & string]
      : never;

type PathBelow<V, Depth extends unknown[]> = unknown extends V ? string : Path<V, [...Depth, unknown]>;

export type ValueAt<T, P extends string> = unknown extends T
  ? unknown
  : T extends object
    ? P extends keyof T
      ? T[P]
      : P extends `${infer Head extends keyof T & string}.${infer Rest}`
        ? ValueAt<T[Head], Rest>
        : never
    : never;

export type Literal<V> = V extends Date | Uint8Array
  ? V
  : V extends readonly (infer E)[]
    ? number extends V['length']
      ? readonly Literal<E>[] // Unlike a mapped type this is lazy, so recursive types can be used.
      : { readonly [K in keyof V]: Literal<V[K]> }
    : V extends object
      ? { readonly [K in keyof V]: Literal<V[K]> }
      : V;

type Tested<V> =
  | Literal<V>
  | null
  | (V extends string ? Text | Holding<string> : never)
  | (V extends number ? Numeric : never)
  | (V extends readonly (infer E)[] ? Holding<Literal<E>> : never);

type FieldTest<V> = Literal<V> | null | Condition<Tested<V>> | CombinedTest<V>;

// These are interfaces, because a type alias can't refer to itself in these places.
/* eslint-disable @typescript-eslint/no-empty-object-type */
interface CombinedTest<V> extends Combination<FieldTest<V>, unknown> {}
interface CombinedTemplate<T> extends Combination<Template<T>, Path<T>> {}
/* eslint-enable @typescript-eslint/no-empty-object-type */

type FieldTemplate<T> = {
  readonly [P in Path<T>]?: unknown extends ValueAt<T, P>
    ? unknown
    : FieldTest<Exclude<ValueAt<T, P>, undefined>>;
};

/** Which entries of type `T` a call is about. `{}` matches all. */
export type Template<T> = FieldTemplate<T> | CombinedTemplate<T>;

export function toFilter(template: unknown, depth = 0): Filter {
  checkDepth(depth);
  if (template instanceof Combination) return combine(template, (part) => toFilter(part, depth + 1));
  if (!isPlainObject(template)) {
    const given = template instanceof Condition ? `a bare ${template.operator}() condition` : show(template);
    throw new SpaceError(
      'INVALID_QUERY',
      `A template must be an object of fields, such as { id: 1 } or {} for all entries, not ${given}.`,
    );
  }
  const parts = Object.keys(template).map((path) => fieldFilter(path, template[path], depth));
  return parts.length === 1 ? parts[0]! : { operator: 'and', parts };
}

function fieldFilter(path: string, test: unknown, depth: number): Filter {
  checkDepth(depth);
  if (test instanceof Combination) return combine(test, (part) => fieldFilter(path, part, depth + 1));
  if (!(test instanceof Condition)) return toTerm('eq', path, test);
  if (test.operator === 'ne') return { operator: 'not', parts: [toTerm('eq', path, test.operand)] };
  return toTerm(test.operator, path, test.operand);
}

function combine(combination: Combination<unknown, unknown>, translate: (part: unknown) => Filter): Filter {
  const { operator, parts } = combination;
  if (parts.length > 0) {
    const filters = parts.map(translate);
    return (operator === 'or' && asChoice(filters)) || { operator, parts: filters };
  }
  throw new SpaceError(
    'INVALID_QUERY',
    `${operator}() needs at least one part; use {} to match all entries.`,
  );
}

/**
 * If all the alternatives are values for the same field, returns them as a `oneOf`, which an index can serve.
 */
function asChoice(alternatives: readonly Filter[]): Filter | undefined {
  const first = alternatives[0]!;
  if (!isTerm(first)) return undefined;
  const values: Value[][] = [];
  for (const filter of alternatives) {
    if (!isTerm(filter) || filter.path !== first.path) return undefined;
    if (filter.operator === 'eq') values.push([filter.operand]);
    else if (filter.operator === 'oneOf') values.push(filter.operand);
    else return undefined;
  }
  return { operator: 'oneOf', path: first.path, operand: values.flat() };
}
