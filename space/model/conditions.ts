/**
 * The condition helpers. They return class instances, which no parsed JSON can be, so a value from a
 * request never turns into a condition. Operands are checked and copied when a template is used.
 */

declare const TESTED: unique symbol;
declare const PARTS: unique symbol;

/** A test of one field, whose value is a `V`. */
export class Condition<out V> {
  declare readonly [TESTED]: V;

  /** @internal */
  constructor(
    readonly operator:
      'eq' | 'ne' | 'gt' | 'gte' | 'lt' | 'lte' | 'oneOf' | 'contains' | 'startsWith' | 'exists',
    readonly operand: unknown,
  ) {}
}

/** `and`, `or` or `not` over conditions or templates `P`, which between them name the fields `K`. */
export class Combination<out P, out K> {
  declare readonly [PARTS]: { parts: P; fields: K };

  /** @internal */
  constructor(
    readonly operator: 'and' | 'or' | 'not',
    readonly parts: readonly unknown[],
  ) {}
}

/** Marks a condition that suits any string field. */
export interface Text {
  readonly [TESTED]: 'text';
}

/** Marks a condition that suits an array of `E`. */
export interface Holding<out E> {
  readonly [PARTS]: E;
}

type Ordered = number | bigint | string | Date | boolean | Uint8Array;

/** Widens a literal type, because a bound need not be one of the values that the field's type lists. */
type Bound<V> = V extends string ? Text : V extends number ? Numeric : V;

/** Marks a condition that suits any number field. */
export interface Numeric {
  readonly [TESTED]: 'numeric';
}

type FieldsOf<P> =
  P extends Combination<unknown, infer K> ? K : P extends Condition<unknown> ? never : keyof P;

/** Matches a field that is not equal to `value`. An absent field counts as null. */
export function ne<const V>(value: V): Condition<V> {
  return new Condition('ne', value);
}

/** Matches a value that is of the same kind as `bound`, and greater than it. */
export function gt<V extends Ordered>(bound: V): Condition<Bound<V>> {
  return new Condition('gt', bound);
}

/** Matches a value that is of the same kind as `bound`, and greater than or equal to it. */
export function gte<V extends Ordered>(bound: V): Condition<Bound<V>> {
  return new Condition('gte', bound);
}

/** Matches a value that is of the same kind as `bound`, and less than it. */
export function lt<V extends Ordered>(bound: V): Condition<Bound<V>> {
  return new Condition('lt', bound);
}

/** Matches a value that is of the same kind as `bound`, and less than or equal to it. */
export function lte<V extends Ordered>(bound: V): Condition<Bound<V>> {
  return new Condition('lte', bound);
}

/** Matches a field that equals one of the values, which are given as an array or as two or more arguments. */
export function oneOf<const V>(values: readonly V[]): Condition<V>;
export function oneOf<const V extends readonly [unknown, unknown, ...unknown[]]>(
  ...values: V
): Condition<V[number]>;
export function oneOf(...values: unknown[]): Condition<unknown> {
  return new Condition('oneOf', values.length > 1 ? values : values[0]);
}

/** Matches a field that is present, even if it is null. `exists(false)` matches one that is absent. */
export function exists(present?: boolean): Condition<never>;
export function exists(...present: unknown[]): Condition<never> {
  return new Condition('exists', present.length === 0 ? true : present[0]);
}

export function startsWith(prefix: string): Condition<Text> {
  return new Condition('startsWith', prefix);
}

/** Matches an array that has an element equal to `part`, or a string that has `part` in it. */
export function contains<const E>(part: E): Condition<Holding<E>> {
  return new Condition('contains', part);
}

export function and<const P extends readonly unknown[]>(
  ...parts: P
): Combination<P[number], FieldsOf<P[number]>> {
  return new Combination('and', parts);
}

export function or<const P extends readonly unknown[]>(
  ...parts: P
): Combination<P[number], FieldsOf<P[number]>> {
  return new Combination('or', parts);
}

export function not<const P>(part: P): Combination<P, FieldsOf<P>> {
  return new Combination('not', [part]);
}
