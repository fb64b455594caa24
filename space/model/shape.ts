import { hashKey, kindOf } from './compare.js';
import { Copier } from './copier.js';
import { SpaceError, show } from './errors.js';
import { ID } from './options.js';
import { type Getter, fieldOf, getterOf } from './paths.js';
import type { TypeDefinition } from './type-definition.js';
import { type Entry, type Id, type Value, copyEntry, isId, isPlainObject } from './values.js';

interface FieldRule {
  readonly path: string;
  readonly get: Getter;
  readonly kind: string;
  readonly optional: boolean;
}

const asIs = (value: unknown): Value => value as Value;

/** A type definition prepared for use: it checks entries, and finds their identity. */
export class Shape {
  readonly definition: TypeDefinition;
  readonly name: string;
  /** Whether the routing field differs from the id field, so that both are needed to identify an entry. */
  readonly routed: boolean;
  readonly #fields: readonly FieldRule[];
  readonly #copier = new Copier();
  readonly #shallowCopier = new Copier();

  constructor(definition: TypeDefinition) {
    this.definition = definition;
    this.name = definition.name;
    this.routed = definition.routing !== definition.id;
    this.#fields = Object.entries(definition.fields)
      .filter(([path]) => path !== definition.version)
      .map(([path, kind]) => ({
        path,
        get: getterOf(path),
        kind: kind.replace('?', ''),
        optional: kind.endsWith('?'),
      }));
  }

  /** Checks what a caller gave as an entry against the rules for values, and returns a private copy. */
  copy(entry: unknown): Entry {
    if (isPlainObject(entry)) return copyEntry(entry, this.name, this.#copier);
    throw new SpaceError(
      'INVALID_ENTRY',
      `An entry of ${this.name} must be a plain object, not ${show(entry)}.`,
    );
  }

  /**
   * Makes a shallow copy of a stored entry. It uses a copier where it can, because spreading would give each
   * generation of copies another hidden class in V8.
   */
  shallowCopy(entry: Entry): Entry {
    const copy = this.#shallowCopier.copy(entry, asIs);
    if (copy) return copy;
    this.#shallowCopier.learn(entry);
    return { ...entry };
  }

  idOf(entry: Entry): Id {
    return this.#identifying(entry, this.definition.id, 'id');
  }

  routingOf(entry: Entry): Id {
    return this.routed
      ? this.#identifying(entry, this.definition.routing, 'routing field')
      : this.idOf(entry);
  }

  /** The Map key of the entry with this id and routing value. */
  key(id: Id, routing: Id): Id {
    return this.routed ? (hashKey([routing, id]) as string) : id;
  }

  keyOf(entry: Entry): Id {
    return this.routed ? this.key(this.idOf(entry), this.routingOf(entry)) : this.idOf(entry);
  }

  checkFields(entry: Entry): void {
    for (const { path, get, kind, optional } of this.#fields) {
      const value = get(entry);
      const actual = kindOf(value);
      if (actual === 'null' ? optional : actual === kind || kind === 'any') continue;
      throw new SpaceError(
        'INVALID_ENTRY',
        `${this.name}.${path} must be ${kind === 'any' ? 'given' : `of kind ${kind}`}, but is ` +
          `${value === undefined ? 'missing' : show(value)} in ${this.describe(entry)}.`,
      );
    }
  }

  /** Names an entry in a message. */
  describe(entry: Entry): string {
    const name = `${this.name} ${show(this.idOf(entry))}`;
    return this.routed ? `${name} (${this.definition.routing} ${show(this.routingOf(entry))})` : name;
  }

  #identifying(entry: Entry, field: string, role: string): Id {
    const value = fieldOf(entry, field);
    if (isId(value)) return value;
    throw new SpaceError(
      'INVALID_ENTRY',
      `${this.name}.${field} is the ${role}, so it must be ${ID.expects}, but it is ` +
        `${value === undefined ? 'missing' : show(value)}.`,
    );
  }
}
