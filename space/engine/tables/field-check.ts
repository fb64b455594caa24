/** A definition may add an optional field only if every entry fits it, pending ones too. */
import { SpaceError, show } from '../../model/errors.js';
import { topFields } from '../../model/paths.js';
import { Shape } from '../../model/shape.js';
import { type TypeDefinition, mergeDefinitions } from '../../model/type-definition.js';
import type { Meter } from '../slicing/meter.js';
import type { Steps } from '../slicing/slicer.js';
import type { Table, Watcher } from '../state/table.js';
import { NO_ROW, type RowId, Side } from '../store/store.js';

/** Throws `TYPE_CONFLICT` unless the definition only adds to the table's, and every entry fits what it adds. */
export function* checkDefinition(table: Table, offered: TypeDefinition, meter: Meter): Steps {
  const { rows } = table;
  const stored = table.shape.definition;
  const merged = mergeDefinitions(stored, offered);
  const added = Object.entries(merged.fields).filter(([path]) => !Object.hasOwn(stored.fields, path));
  if (added.length === 0) return;
  const shape = new Shape({ ...merged, fields: Object.fromEntries(added) });
  const read = rows.fieldReader(topFields([stored.id, stored.routing, ...added.map(([path]) => path)]));
  let misfit: SpaceError | undefined;
  const check = (id: RowId): void => {
    try {
      // A large transaction that has ended may have left one of the row's values behind for now.
      const { owner, change } = table.holdersOf(id) ?? {};
      const replaced = change !== undefined && owner!.decidedAfter < Infinity;
      for (const side of [Side.committed, Side.pending]) {
        const gone = side === Side.committed ? replaced || table.isOverdue(id) : owner?.state === 'aborted';
        const value = gone ? undefined : read(id, side);
        if (value) shape.checkFields(value);
      }
    } catch (cause) {
      if (!(cause instanceof SpaceError)) throw cause;
      misfit ??= cause;
      table.lastMisfit = id;
    }
  };

  if (table.lastMisfit !== NO_ROW) check(table.lastMisfit);
  const watcher: Watcher = { didChange: ({ id }) => check(id) };
  table.watchers.add(watcher);
  try {
    const [cursor, until] = [rows.scan(), rows.lastSeq];
    for (let id = cursor.next(); !misfit && id !== NO_ROW && rows.seqOf(id) <= until; id = cursor.next()) {
      check(id);
      if ((meter.left -= added.length) <= 0) yield;
    }
  } finally {
    table.watchers.delete(watcher);
  }
  if (!misfit) return;
  throw new SpaceError(
    'TYPE_CONFLICT',
    `The new definition of ${show(stored.name)} doesn't fit its entries: ${misfit.message} ` +
      'Change those entries first, or give the field another kind.',
  );
}
