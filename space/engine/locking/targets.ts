/** The entries that a call is about, which are known before it has run. */
import { SpaceError } from '../../model/errors.js';
import type { Filter } from '../../model/filter.js';
import type { Entry, Id } from '../../model/values.js';
import * as messages from '../../protocol/data-messages.js';
import type { ArgsOf } from '../../protocol/message.js';
import type { Call } from '../call.js';
import type { Session } from '../session.js';
import { Query } from '../store/query.js';
import type { Table } from '../store/table.js';

const { Access, Atomic, Get, GetMany, Load, Overwrite, Renew, Write, WriteMany } = messages;
const BY_TEMPLATE = [
  messages.Change,
  messages.Clear,
  messages.Find,
  messages.List,
  messages.Page,
  messages.Count,
  messages.Aggregate,
].map(({ code }) => code);

/** The entry with a key, perhaps by writing `value`, or else all matches of a query. */
export type Target = EntryTarget | TemplateTarget;
export type EntryTarget = { readonly table: Table; readonly key: Id; readonly value?: Entry };
export type TemplateTarget = { readonly table: Table; readonly key?: undefined; readonly query: Query };

export function targetsOf({ session, kind, args, table, query }: Call): Target[] {
  if (query && BY_TEMPLATE.includes(kind.code)) return [targetOfQuery(table, query)];
  const steps =
    kind === Atomic ? (args as ArgsOf<typeof Atomic>)[3].filter(isOrderedStep) : [[kind.code, args] as const];
  return steps.flatMap(([code, stepArgs]) => {
    try {
      return targetsOfStep(session, code, stepArgs);
    } catch (error) {
      // The call will fail for that when it runs, and change nothing.
      if (error instanceof SpaceError) return [];
      throw error;
    }
  });
}

function isOrderedStep([code, args]: messages.Step): boolean {
  return code === Get.code ? (args as ArgsOf<typeof Get>)[5] === Access.take : code !== messages.Find.code;
}

function targetsOfStep(session: Session, code: number, args: readonly unknown[]): Target[] {
  const [type, , , subject, routing] = args;
  const table = session.table(type as number);
  const written = (value: Entry): Target => ({ table, key: table.shape.keyOf(value), value });
  const named = (id: Id): Target[] => [{ table, key: table.shape.key(id, (routing as Id | null) ?? id) }];
  switch (code) {
    case Write.code:
      return [written(subject as Entry)];
    case WriteMany.code:
    case Overwrite.code:
      return (subject as Entry[]).map(written);
    case Load.code:
      return (subject as messages.Saved[]).map(([value]) => written(value));
    case Get.code:
    case Renew.code:
      return named(subject as Id);
    case GetMany.code:
      return (subject as Id[]).flatMap(named);
  }
  if (!BY_TEMPLATE.includes(code)) return [];
  return [targetOfQuery(table, new Query(table.shape, subject as Filter))];
}

function targetOfQuery(table: Table, query: Query): Target {
  return query.key === undefined ? { table, query } : { table, key: query.key };
}
