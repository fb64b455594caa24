import { SpaceError, show } from '../../model/errors.js';
import type { TypeDefinition } from '../../model/type-definition.js';
import { type SharedByTables, Table } from '../state/table.js';

const layoutOf = ({ id, routing, fifoGroup }: TypeDefinition): string =>
  JSON.stringify([id, routing, fifoGroup]);

/**
 * Empty tables for the types that only read-only callers have named. They are no part of the space, so a reader can't
 * keep a writer from defining the type. But the calls and subscriptions that wait on such a table hear of that writer's
 * entries.
 */
export class DeclaredTables {
  size = 0;
  readonly #byName = new Map<string, Map<string, Table>>();
  readonly #shared: SharedByTables;

  constructor(shared: SharedByTables) {
    this.#shared = shared;
  }

  get(definition: TypeDefinition): Table | undefined {
    return this.#byName.get(definition.name)?.get(layoutOf(definition));
  }

  add(definition: TypeDefinition): Table {
    const table = new Table({ ...definition, fields: {}, indexes: [] }, this.#shared);
    const tables = this.#byName.get(definition.name) ?? new Map<string, Table>();
    this.#byName.set(definition.name, tables.set(layoutOf(definition), table));
    this.size++;
    return table;
  }

  /** The table for a type that is now really being defined. */
  promote(definition: TypeDefinition): Table {
    const table = this.get(definition) ?? new Table(definition, this.#shared);
    for (const other of this.#byName.get(definition.name)?.values() ?? []) {
      this.size--;
      const message = `A writer has defined ${show(definition.name)} with another id, routing or fifoGroup; use its definition.`;
      if (other === table) table.redefine(definition);
      else other.conflict = new SpaceError('TYPE_CONFLICT', message);
    }
    this.#byName.delete(definition.name);
    return table;
  }
}
