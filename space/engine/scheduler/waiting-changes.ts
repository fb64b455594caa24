/**
 * Keeps one caller's changes of an entry in the order in which they were made. A lock's queue isn't enough
 * for that: the earlier change may be waiting for a predicate, or for another of its entries. In a
 * transaction, reads and takes keep their places too, so that each sees just the work that came before it.
 */
import type { Entry, Id } from '../../model/values.js';
import * as messages from '../../protocol/data-messages.js';
import type { Call } from '../state/call.js';
import type { Table } from '../state/table.js';
import { TemplateIndex } from '../collections/template-index.js';
import { type EntryTarget, type Target, type TemplateTarget, targetsOf } from '../isolation/targets.js';

/**
 * Whether later calls wait behind this one. Outside a transaction a take by template isn't one of these, since it
 * passes over what it can't have. Nor, anywhere, is a call that waits for a match, which a later write may be about to
 * give it.
 */
export function keepsOrder(call: Call): boolean {
  const { kind, caller, session } = call;
  if (kind === messages.Claim) return false;
  if (caller !== session) return !messages.waitsForMatch(call) && !messages.isPeek(call);
  return kind !== messages.Find && messages.mayChange(call);
}

/** The call at the head of the line that this one is in. */
export function firstInLine(call: Call): Call {
  while (call.wait?.behind) call = call.wait.behind;
  return call;
}

/** All the calls that wait for this one, directly or behind others. */
export function lineBehind(call: Call): Call[] {
  const line = [...(call.followers ?? [])];
  for (const { followers } of line) for (const follower of followers ?? []) line.push(follower);
  return line;
}

/** The waiting calls on one table. */
interface Filed {
  /** The calls that name each key, in order of arrival. Those with a template are under `undefined`. */
  readonly lines: Map<Id | undefined, Call[]>;
  /** The calls that name any key. */
  readonly naming: Set<Call>;
  readonly templates: TemplateIndex<{ seq: number; call: Call; target: TemplateTarget }>;
}

/** The waiting calls of one caller, which is a transaction or a connection. */
export class WaitingChanges {
  /** Most waiting changes are never followed by another, so each is filed only when one comes. */
  readonly #unfiled = new Set<Call>();
  readonly #filed = new Map<Call, { targets: Target[]; removals: (() => void)[] }>();
  readonly #tables = new Map<Table, Filed>();

  get size(): number {
    return this.#unfiled.size + this.#filed.size;
  }

  add(call: Call): void {
    this.#unfiled.add(call);
  }

  delete(call: Call): void {
    const filed = this.#unfiled.delete(call) ? undefined : this.#filed.get(call);
    if (!filed) return;
    this.#filed.delete(call);
    for (const remove of filed.removals) remove();
    for (const { table, key } of filed.targets) {
      const { lines, naming } = this.#tables.get(table)!;
      const calls = lines.get(key);
      const at = calls?.indexOf(call) ?? -1;
      if (at === 0) calls!.shift();
      else if (at > 0) calls!.splice(at, 1);
      if (calls?.length === 0) lines.delete(key);
      naming.delete(call);
    }
  }

  /** Gives an earlier call that this one must not overtake, if there is any. */
  before(call: Call): Call | undefined {
    const plain = call.caller === call.session;
    return plain && !keepsOrder(call)
      ? undefined
      : this.#earlier(call, plain ? 'unless both templates' : 'any');
  }

  /** Gives an earlier call that may be about any of the same entries as this one, if there is any. */
  overlapping(call: Call): Call | undefined {
    return this.#earlier(call, 'any');
  }

  #earlier(call: Call, overlap: 'any' | 'unless both templates'): Call | undefined {
    for (const waiting of this.#unfiled) this.#file(waiting);
    this.#unfiled.clear();
    for (const target of this.#filed.get(call)?.targets ?? targetsOf(call)) {
      const filed = this.#tables.get(target.table);
      if (!filed) continue;
      // A waiting change has locked its other matches. That holds up a later template, unless it is of the same
      // transaction.
      const line = overlap !== 'any' && target.key === undefined ? undefined : filed.lines.get(target.key);
      const earlier =
        latestBefore(call, line) ??
        (target.key === undefined ? this.#covered(call, target, filed) : covering(call, target, filed));
      if (earlier) return earlier;
    }
    return undefined;
  }

  /** An earlier call that names an entry which the template covers. */
  #covered(call: Call, template: TemplateTarget, { naming }: Filed): Call | undefined {
    for (const other of naming) {
      if (other.seq >= call.seq) continue;
      for (const target of this.#filed.get(other)!.targets)
        if (target.table === template.table && target.key !== undefined && covers(template, target))
          return other;
    }
    return undefined;
  }

  #file(call: Call): void {
    const targets = targetsOf(call);
    const removals: (() => void)[] = [];
    this.#filed.set(call, { targets, removals });
    for (const [at, target] of targets.entries()) {
      const filed: Filed = this.#tables.get(target.table) ?? {
        lines: new Map(),
        naming: new Set(),
        templates: new TemplateIndex(),
      };
      this.#tables.set(target.table, filed);
      const calls = filed.lines.get(target.key) ?? [];
      // A call that long work has held up more than once is filed again after later ones.
      const place = calls.findLastIndex(({ seq }) => seq <= call.seq);
      if (calls[place] !== call) calls.splice(place + 1, 0, call);
      filed.lines.set(target.key, calls);
      if (target.key !== undefined) filed.naming.add(call);
      else
        removals.push(
          filed.templates.add({ seq: call.seq + at / targets.length, call, target }, target.query.terms),
        );
    }
  }
}

function latestBefore({ seq }: Call, line: Call[] | undefined): Call | undefined {
  return line && line[0]!.seq < seq ? line.findLast((other) => other.seq < seq) : undefined;
}

/** An earlier call whose template covers the entry. */
function covering({ seq }: Call, entry: EntryTarget, { templates }: Filed): Call | undefined {
  if (templates.size === 0) return undefined;
  for (const value of valuesOf(entry)) {
    for (const set of value ? templates.candidates(value) : []) {
      const first = set.find(({ call, target }) => call.seq >= seq || target.query.matches(value!));
      if (first && first.call.seq < seq) return first.call;
    }
  }
  return undefined;
}

function valuesOf({ table, key, value }: EntryTarget): (Entry | undefined)[] {
  const row = table.find(key);
  return [value, row?.value, row?.pending];
}

function covers({ query }: TemplateTarget, entry: EntryTarget): boolean {
  return valuesOf(entry).some((value) => value !== undefined && query.matches(value));
}
