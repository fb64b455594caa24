/**
 * Messages and log records are objects with named fields in memory, and arrays on the wire and on disk.
 * A layout converts between the two, and is the only code that knows which field stands where.
 */
import { type Check, array, malformed } from './checks.js';

export interface Layout<T> {
  /** Gives the form that is sent or stored. */
  pack(value: T): unknown;
  /** Gives the value again. It throws a SpaceError if what it is given doesn't fit. */
  unpack(packed: unknown): T;
}

/** A field that is the same in both forms needs only a check. */
export type Field<T = unknown> = Check<T> | Layout<T>;

/** The fields of an object, in the order in which they stand in its array. That order can never change. */
export type Fields = Readonly<Record<string, Field>>;

export type ValueOf<F> = F extends Layout<infer T> ? T : F extends Check<infer T> ? T : never;

export type ObjectOf<F extends Fields> = { [Name in keyof F]: ValueOf<F[Name]> };

export interface ArrayLayout<T> extends Layout<T> {
  readonly length: number;
  pack(value: T): unknown[];
}

/** A page reports each breach of its content security policy, so generating code is tried only until it fails. */
let mayCompile = true;

const same = (value: unknown): unknown => value;
const UNCHECKED: Layout<unknown> = { pack: same, unpack: same };

/** A value that is neither converted nor checked, because it comes from a node or from the node's own disk. */
export function unchecked<T>(): Layout<T> {
  return UNCHECKED as Layout<T>;
}

export function nullable<T>(layout: Layout<T>): Layout<T | null> {
  return {
    pack: (value) => (value === null ? null : layout.pack(value)),
    unpack: (packed) => (packed === null ? null : layout.unpack(packed)),
  };
}

export function listOf<T>(layout: Layout<T>): Layout<T[]> {
  return {
    pack: (values) => values.map((value) => layout.pack(value)),
    unpack: (packed) => array(packed).map((value) => layout.unpack(value)),
  };
}

/** The layout of an object as an array. The first `offset` places are left for the caller to fill and to read. */
export function fields<F extends Fields>(definition: F, { offset = 0 } = {}): ArrayLayout<ObjectOf<F>> {
  const columns = Object.entries(definition).map(([name, field]): Column => {
    return typeof field === 'function' ? { name, pack: same, unpack: field } : { name, ...field };
  });
  const length = offset + columns.length;
  const { pack, unpack } = (mayCompile && compiled(columns, offset)) || interpreted(columns, offset);
  return {
    length,
    pack,
    unpack(packed) {
      if (!Array.isArray(packed) || packed.length !== length) throw malformed(`${length} values`, packed);
      return unpack(packed) as ObjectOf<F>;
    },
  };
}

interface Column extends Layout<unknown> {
  readonly name: string;
}

interface Converters {
  readonly pack: (value: Record<string, unknown>) => unknown[];
  readonly unpack: (packed: unknown[]) => Record<string, unknown>;
}

/**
 * Every request passes through here, and a literal is several times faster to build than a loop over field names.
 * It gives undefined where code can't be generated, as on a page with a strict content security policy.
 */
function compiled(columns: readonly Column[], offset: number): Converters | undefined {
  const convert = (direction: 'pack' | 'unpack', at: number, source: string): string =>
    columns[at]![direction] === same ? source : `columns[${at}].${direction}(${source})`;
  const elements = columns.map(({ name }, at) => convert('pack', at, `value.${name}`));
  const properties = columns.map(
    ({ name }, at) => `${name}: ${convert('unpack', at, `packed[${offset + at}]`)}`,
  );
  const source = `return {
    pack: (value) => [${'null, '.repeat(offset)}${elements.join()}],
    unpack: (packed) => ({ ${properties.join()} }),
  };`;
  try {
    // eslint-disable-next-line @typescript-eslint/no-implied-eval -- The only input is the field names in our source.
    return (new Function('columns', source) as (columns: readonly Column[]) => Converters)(columns);
  } catch {
    mayCompile = false;
    return undefined;
  }
}

function interpreted(columns: readonly Column[], offset: number): Converters {
  return {
    pack: (value) => [
      ...new Array<null>(offset).fill(null),
      ...columns.map(({ name, pack }) => pack(value[name])),
    ],
    unpack: (packed) =>
      Object.fromEntries(columns.map(({ name, unpack }, at) => [name, unpack(packed[offset + at])])),
  };
}
