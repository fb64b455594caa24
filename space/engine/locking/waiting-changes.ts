/**
 * Keeps one caller's changes of an entry in the order in which they were made. A lock's queue isn't enough
 * for that: the earlier change may be waiting for a predicate, or for another of its entries. In a
 * transaction, reads and takes follow a waiting change too, so that it always sees its own work.
 */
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

/** What a call is about: the entry with a key, perhaps by writing `value`, or else all matches of a query. */
type Target = EntryTarget | TemplateTarget;
type EntryTarget = { readonly table: Table; readonly key: Id; readonly value?: Entry };
type TemplateTarget = { readonly table: Table; readonly key?: undefined; readonly query: Query };

/** A take by template isn't one of these. It passes over what it can't have, and may be waiting for a later write. */
export function keepsOrder({ kind, args }: Call): boolean {
  return kind !== messages.Find && kind !== messages.Claim && messages.mayChange(kind, args);
}

/** The call at the head of the line that this one is in. */
export function firstInLine(call: Call): Call {
  while (call.wait?.behind) call = call.wait.behind;
  return call;
}

export class WaitingChanges {
  /** Most waiting changes are never followed by another, so each is filed only when one comes. */
  readonly #unfiled = new Set<Call>();
  readonly #targets = new Map<Call, Target[]>();
  /** For each table, the calls that name each key, in order of arrival. */
  readonly #byKey = new Map<Table, Map<Id, Call[]>>();
  readonly #byTemplate = new Set<Call>();

  get size(): number {
    return this.#unfiled.size + this.#targets.size;
  }

  add(call: Call): void {
    this.#unfiled.add(call);
  }

  delete(call: Call): void {
    if (this.#unfiled.delete(call)) return;
    for (const { table, key } of this.#targets.get(call) ?? []) {
      const byKey = this.#byKey.get(table);
      const calls = key === undefined ? undefined : byKey!.get(key);
      const at = calls?.indexOf(call) ?? -1;
      if (at >= 0) calls!.splice(at, 1);
      if (calls?.length === 0) byKey!.delete(key!);
    }
    this.#targets.delete(call);
    this.#byTemplate.delete(call);
  }

  /** An earlier change that this call must not overtake, if there is any. */
  before(call: Call): Call | undefined {
    if (call.caller === call.session && !keepsOrder(call)) return undefined;
    for (const waiting of this.#unfiled) this.#file(waiting);
    this.#unfiled.clear();
    for (const target of this.#targets.get(call) ?? targetsOf(call)) {
      const earlier = this.#namingKey(call, target) ?? this.#overlapping(call, target);
      if (earlier) return earlier;
    }
    return undefined;
  }

  #namingKey({ seq }: Call, { table, key }: Target): Call | undefined {
    const calls = key === undefined ? undefined : this.#byKey.get(table)?.get(key);
    return calls && calls[0]!.seq < seq ? calls.findLast((other) => other.seq < seq) : undefined;
  }

  #overlapping(call: Call, target: Target): Call | undefined {
    for (const other of target.key === undefined ? this.#targets.keys() : this.#byTemplate) {
      if (other.seq >= call.seq) break;
      if (this.#targets.get(other)!.some((earlier) => overlap(call, earlier, target))) return other;
    }
    return undefined;
  }

  #file(call: Call): void {
    const targets = targetsOf(call);
    this.#targets.set(call, targets);
    for (const { table, key } of targets) {
      if (key === undefined) {
        this.#byTemplate.add(call);
        continue;
      }
      const byKey = this.#byKey.get(table) ?? new Map<Id, Call[]>();
      const calls = byKey.get(key) ?? [];
      if (calls.at(-1) !== call) calls.push(call);
      this.#byKey.set(table, byKey.set(key, calls));
    }
  }
}

/** Whether two targets, of which at least one is a template, have an entry in common. */
function overlap(later: Call, a: Target, b: Target): boolean {
  if (a.table !== b.table) return false;
  if (a.key !== undefined) return b.key === undefined && covers(b, a);
  if (b.key !== undefined) return covers(a, b);
  // A waiting change has locked its other matches, but that doesn't hold up its own transaction.
  return later.caller !== later.session;
}

function covers({ query }: TemplateTarget, { table, key, value }: EntryTarget): boolean {
  const row = table.rows.get(key);
  return [value, row?.value, row?.pending].some((entry) => entry !== undefined && query.matches(entry));
}

function targetsOf({ session, kind, args }: Call): Target[] {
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
  const query = new Query(table.shape, subject as Filter);
  return [query.key === undefined ? { table, query } : { table, key: query.key }];
}
