/** The handlers with which a connection names its types. */
import { SpaceError } from '../../model/errors.js';
import { type TypeDefinition, mergeDefinitions } from '../../model/type-definition.js';
import { CheckType, Declare, Define } from '../../protocol/session-messages.js';
import { IDS_PER_TYPE } from '../limits/budget.js';
import { Gate } from '../slicing/gate.js';
import type { Steps } from '../slicing/slicer.js';
import type { Session } from '../state/session.js';
import type { Table } from '../state/table.js';
import { checkDefinition } from '../tables/field-check.js';
import type { EngineParts, Serve } from './control.js';

export function serveTypeRequests(serve: Serve, parts: EngineParts): void {
  const { tables, budget, slicer } = parts;
  const bind = (session: Session, typeId: number, findTable: () => Table): void => {
    if (!session.tables.has(typeId)) budget.checkRoomFor('types', session.tables.size / IDS_PER_TYPE);
    session.tables.set(typeId, findTable);
    session.table(typeId);
  };
  serve(Define, (session, { typeId, definition }) =>
    bind(session, typeId, () => define(parts, session, definition)),
  );
  serve(CheckType, function* (session, { definition }) {
    const table = tables.byName.get(definition.name);
    if (table && !session.restoring) yield* checkDefinition(table, definition, slicer.meter);
  });
  serve(Declare, (session, { typeId, definition }) =>
    bind(session, typeId, () => {
      session.readOnly = true;
      const defined = tables.byName.get(definition.name);
      // The merge is only for its check that the two agree.
      if (defined) mergeDefinitions(defined.shape.definition, definition);
      const known = defined ?? tables.declared.get(definition);
      if (known) return known;
      budget.checkRoomFor('types', tables.declared.size);
      return tables.declared.add(definition);
    }),
  );
}

/**
 * If the entries take long to check against a new field, this throws `Busy`. The check then defines the type if they
 * fit. Either way the request is made again afterwards, and finds the field defined, or the misfit at its first look.
 */
function define({ tables, budget, slicer }: EngineParts, session: Session, offered: TypeDefinition): Table {
  const table = tables.byName.get(offered.name);
  if (!table) budget.checkRoomFor('types', tables.byName.size);
  if (!table) return tables.define(offered);
  const { upkeep } = table;
  const stored = table.shape.definition;
  const merged = mergeDefinitions(stored, offered);
  if (merged === stored) return table;
  if (upkeep.fieldCheck) throw upkeep.fieldCheck.busy;
  budget.checkRoomForIndexes(table, merged.indexes.length - stored.indexes.length);

  const gate = new Gate();
  function* checkAndDefine(): Steps {
    try {
      if (!session.restoring) yield* checkDefinition(table!, offered, slicer.meter);
      tables.define(offered);
    } catch (error) {
      if (upkeep.fieldCheck !== gate || !(error instanceof SpaceError)) throw error;
    } finally {
      upkeep.fieldCheck = undefined;
      gate.open();
    }
  }
  const steps = checkAndDefine();
  slicer.refill();
  if (steps.next().done) return table;
  upkeep.fieldCheck = gate;
  slicer.add(steps, 'while serving');
  throw gate.busy;
}
