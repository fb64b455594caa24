/** The entries that a call is about, as far as that is known before it has run. */
import { SpaceError } from '../../model/errors.js';
import type { Filter } from '../../model/filter.js';
import type { Entry, Id } from '../../model/values.js';
import {
  Access,
  Aggregate,
  Atomic,
  Change,
  Clear,
  Count,
  Fetch,
  Find,
  Get,
  GetMany,
  List,
  Load,
  Overwrite,
  Page,
  Renew,
  Write,
  WriteMany,
} from '../../protocol/data-messages.js';
import { type DataMessage, type Statement, bodyAs } from '../../protocol/data-request.js';
import { Busy } from '../slicing/gate.js';
import type { Call } from '../state/call.js';
import type { Table } from '../state/table.js';
import { Query } from '../store/query.js';

const BY_TEMPLATE: readonly DataMessage[] = [Change, Clear, Find, List, Page, Count, Aggregate];

/** A target is the entry with a key, to which the call may be writing `value`, or else all the matches of a query. */
export type Target = EntryTarget | TemplateTarget;
export type EntryTarget = { readonly table: Table; readonly key: Id; readonly value?: Entry };
export type TemplateTarget = { readonly table: Table; readonly key?: undefined; readonly query: Query };

export function targetsOf(call: Call): Target[] {
  const { session, kind, table, query } = call;
  if (query && BY_TEMPLATE.includes(kind)) return [targetOfQuery(table, query)];
  const steps = bodyAs(Atomic, call)?.steps.filter(keepsItsPlace);
  if (!steps) return unlessInvalid(() => targetsOfStatement(table, call));
  return steps.flatMap((step) => unlessInvalid(() => targetsOfStatement(session.table(step.typeId), step)));
}

/** As outside any transaction, an atomic's reads and its takes by template aren't ordered with other calls. */
function keepsItsPlace(step: Statement): boolean {
  const get = bodyAs(Get, step);
  return get ? get.access === Access.take : step.kind !== Find;
}

/** A statement that is invalid will fail when it runs, and one whose type is still being checked has to wait anyway. */
function unlessInvalid(targets: () => Target[]): Target[] {
  try {
    return targets();
  } catch (error) {
    if (error instanceof SpaceError || error instanceof Busy) return [];
    throw error;
  }
}

function targetsOfStatement(table: Table, statement: Statement): Target[] {
  const { shape } = table;
  const written = entriesWrittenBy(statement);
  if (written) return written.map((value) => ({ table, key: shape.keyOf(value), value }));
  const named = (id: Id, routing: Id | null): Target => ({ table, key: shape.key(id, routing ?? id) });
  const one = bodyAs(Get, statement) ?? bodyAs(Renew, statement) ?? bodyAs(Fetch, statement);
  if (one) return [named(one.id, one.routing)];
  const many = bodyAs(GetMany, statement);
  if (many) return many.ids.map((id) => named(id, many.routing));
  if (!BY_TEMPLATE.includes(statement.kind)) return [];
  return [targetOfQuery(table, new Query(shape, (statement.body as { filter: Filter }).filter))];
}

function entriesWrittenBy(statement: Statement): readonly Entry[] | undefined {
  const write = bodyAs(Write, statement);
  if (write) return [write.entry];
  const batch = bodyAs(WriteMany, statement) ?? bodyAs(Overwrite, statement);
  return batch?.entries ?? bodyAs(Load, statement)?.saved.map(({ entry }) => entry);
}

function targetOfQuery(table: Table, query: Query): Target {
  return query.key === undefined ? { table, query } : { table, key: query.key };
}
