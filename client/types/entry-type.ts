import type { StandardSchemaV1 } from '@standard-schema/spec';
import { SpaceError, show } from '../../space/model/errors.js';
import { OBJECT, checkArgument, checkOptions, rule } from '../../space/model/options.js';
import { Shape } from '../../space/model/shape.js';
import type { Path } from '../../space/model/template.js';
import { type FieldKind, TYPE_OPTIONS, toDefinition } from '../../space/model/type-definition.js';

declare const TRAITS: unique symbol;

type Field<T> = keyof T & string;

export interface IndexOptions<T> {
  /** One field, or several for a compound index. An array field is indexed by each element. */
  readonly on: Path<T> | readonly Path<T>[];
  /** Also serves ranges, `startsWith` and `orderBy`. */
  readonly ordered?: boolean;
}

export interface TypeOptions<T> {
  /** The field that names an entry: a string, a finite number or a bigint. */
  readonly id: Field<T>;
  /** Fills in a missing id with a random string. */
  readonly autoId?: boolean;
  /** The field that picks the partition; by default the id. With the id it identifies an entry. */
  readonly routing?: Field<T>;
  /** Kinds that the space enforces for every writer. */
  readonly fields?: { readonly [P in Path<T>]?: FieldKind };
  /** A Standard Schema that validates whole entries in the writer's process. */
  readonly schema?: StandardSchemaV1<unknown, T>;
  /** A field that the space sets to 1 and raises at each update. */
  readonly version?: Field<T>;
  readonly indexes?: readonly IndexOptions<T>[];
  /** Reads and takes give the oldest match first, within a partition. */
  readonly fifo?: boolean;
  /** Entries with the same value here are taken in order, one at a time. It must be the routing field. */
  readonly fifoGroup?: Field<T>;
}

/** A type of entry `T`. `Routed` says whether calls by id need a routing value, and `New` is what `write` takes. */
export class EntryType<
  out T = Record<string, unknown>,
  out Routed extends boolean = boolean,
  out New = Partial<T>,
> {
  declare readonly [TRAITS]: { entry: T; routed: Routed; new: New };
  readonly name: string;
  /** @internal */
  readonly shape: Shape;
  /** @internal The number by which requests name it. */
  readonly typeId: number;
  /** @internal */
  readonly schema: StandardSchemaV1 | undefined;

  /** @internal */
  constructor(shape: Shape, schema: StandardSchemaV1 | undefined) {
    const identity = JSON.stringify(shape.definition);
    if (!TYPE_IDS.has(identity)) TYPE_IDS.set(identity, TYPE_IDS.size);
    this.name = shape.name;
    this.shape = shape;
    this.typeId = TYPE_IDS.get(identity)!;
    this.schema = schema;
  }
}

/** Equal definitions share an id, so a program that defines its types again and again doesn't use up ids. */
const TYPE_IDS = new Map<string, number>();

export type AnyType<T = unknown> = EntryType<T, boolean, unknown>;

const OPTIONS = {
  ...TYPE_OPTIONS,
  schema: rule(
    'a Standard Schema, such as one from Zod or Valibot',
    (schema) => typeof (schema as Partial<StandardSchemaV1> | null)?.['~standard']?.validate === 'function',
  ),
};

/** `T` with one of the fields `K` left to the space. */
type Without<T, K> = T extends unknown
  ? K extends keyof T
    ? Omit<T, K> & Partial<Pick<T, K>>
    : never
  : never;

/** Only a schema says what `T` is, if the caller doesn't. */
type Given<T> = NoInfer<TypeOptions<T>> & { readonly schema?: StandardSchemaV1<unknown, T> };

type Output<S> = S extends StandardSchemaV1 ? StandardSchemaV1.InferOutput<S> : never;
type Input<S> = S extends StandardSchemaV1 ? StandardSchemaV1.InferInput<S> : never;
type SchemaOptions<S> = Omit<TypeOptions<Output<S>>, 'schema'> & { readonly schema: S };

/** Describes a type of entry. It registers itself with a space on first use. */
export function defineType<S extends StandardSchemaV1, const O extends SchemaOptions<S>>(
  name: string,
  options: O & { readonly schema: S },
): EntryType<
  Output<S>,
  O extends { routing: infer R } ? (R extends O['id'] ? false : true) : false,
  O extends { autoId: true } ? Without<Input<S>, O['id']> : Input<S>
>;
export function defineType<T extends object = Record<string, unknown>>(
  name: string,
  options: Given<T> & { readonly autoId: true; readonly id: 'id'; readonly routing?: 'id' },
): EntryType<T, false, Without<T, 'id'>>;
export function defineType<T extends object = Record<string, unknown>>(
  name: string,
  options: Given<T> & { readonly autoId: true; readonly id: 'id' },
): EntryType<T, true, Without<T, 'id'>>;
export function defineType<T extends object = Record<string, unknown>>(
  name: string,
  options: Given<T> & { readonly autoId: true; readonly routing?: undefined },
): EntryType<T, false, Without<T, keyof T>>;
export function defineType<T extends object = Record<string, unknown>>(
  name: string,
  options: Given<T> & { readonly autoId: true },
): EntryType<T, true, Without<T, keyof T>>;
export function defineType<T extends object = Record<string, unknown>>(
  name: string,
  options: Given<T> & NoInfer<RoutedById<T>>,
): EntryType<T, false, T>;
export function defineType<T extends object = Record<string, unknown>>(
  name: string,
  options: Given<T>,
): EntryType<T, true, T>;
export function defineType(name: string, options: object): AnyType {
  const call = `defineType(${show(name)})`;
  checkArgument(call, 'the options', options, OBJECT);
  checkOptions(call, options, OPTIONS);
  const { schema, ...rest } = options as { schema?: StandardSchemaV1 };
  return new EntryType(new Shape(toDefinition(name, rest)), schema);
}

type RoutedById<T> =
  | { readonly routing?: undefined }
  | (string extends keyof T ? never : { [K in Field<T>]: { readonly id: K; readonly routing: K } }[Field<T>]);

export function checkType(call: string, type: unknown): asserts type is AnyType {
  if (type instanceof EntryType) return;
  throw new SpaceError(
    'INVALID_ARGUMENT',
    `${call}: the first argument must be a type from defineType, not ${show(type)}.`,
  );
}
