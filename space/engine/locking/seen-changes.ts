/**
 * Which of a transaction's changes its later calls have seen. A call that spans partitions can fail after it has
 * changed some of them. Meanwhile a guest's call, or a read that was waiting for a match, may have seen that work.
 * The transaction must then abort, or it could commit something that rests on it.
 *
 * A call that names its entries marks their pending changes. A search can't do that, since an index doesn't lead it
 * to a value that has been replaced. So the latest templates are kept, and matched only if an undo comes.
 */
import * as messages from '../../protocol/data-messages.js';
import type { ArgsOf } from '../../protocol/message.js';
import type { Call } from '../call.js';
import type { Query } from '../store/query.js';
import type { Change } from '../store/row.js';
import type { Table } from '../store/table.js';
import { type Target, targetsOf } from './targets.js';
import type { UndoLog } from './undo-log.js';

const { Access, Claim, Find, FindFlag, Overwrite, Write, WriteMany } = messages;

/** How many templates are kept for each type. An undo from before them must assume that its work was seen. */
const KEPT_TEMPLATES = 16;

interface Searches {
  /** Each is numbered by how many searches of any type came before it. */
  readonly latest: { number: number; query: Query }[];
  lastForgotten: number;
}

export class SeenChanges {
  /** How many searches have been noted. */
  searchCount = 0;
  readonly #marked = new WeakSet<Change>();
  readonly #searches = new Map<Table, Searches>();

  /** `targets` are the call's, from `targetsSeenBy`. */
  note(call: Call, targets: readonly Target[]): void {
    const own = call.undo?.steps.at(-1)?.after;
    for (const target of targets) {
      if (target.key === undefined) {
        this.#noteSearch(target.table, target.query);
        continue;
      }
      const lock = target.table.rows.get(target.key)?.lock;
      if (lock?.change && lock.owner === call.txn && lock.change !== own) this.#marked.add(lock.change);
    }
  }

  /** Whether a later call may have seen any of this call's changes. */
  includeAny({ steps, searchesBefore }: UndoLog): boolean {
    return steps.some(({ row, before, after }) => {
      if (!after) return false;
      if (this.#marked.has(after)) return true;
      const searches = this.#searches.get(row.table);
      if (!searches) return false;
      if (searches.lastForgotten >= searchesBefore) return true;
      const values = [(before ?? row).value, after.value].filter((value) => value !== undefined);
      return searches.latest.some(
        ({ number, query }) => number >= searchesBefore && values.some(query.matches),
      );
    });
  }

  #noteSearch(table: Table, query: Query): void {
    const searches = this.#searches.get(table) ?? { latest: [], lastForgotten: -1 };
    this.#searches.set(table, searches);
    searches.latest.push({ number: this.searchCount++, query });
    if (searches.latest.length > KEPT_TEMPLATES) searches.lastForgotten = searches.latest.shift()!.number;
  }
}

/** The entries that a call has learned something of. A refusal such as `ENTRY_EXISTS` tells as much as an answer does. */
export function targetsSeenBy(call: Call, outcome: 'answered' | 'refused'): Target[] {
  // A write has replaced the changes that it saw, which an undo notices by itself.
  if (outcome === 'answered' && isWrite(call)) return [];
  return targetsOf(call).filter(({ key }) => key !== undefined || !passesOver(call));
}

const isWrite = ({ kind }: Call): boolean => kind === Write || kind === WriteMany || kind === Overwrite;

/** Whether the call is a take that passes over what it can't have, so that its answer says nothing of the rest. */
function passesOver({ kind, args, txn }: Call): boolean {
  if (kind !== Find) return kind === Claim;
  const [, , , , access, flags] = args as ArgsOf<typeof Find>;
  if (access !== Access.take || flags & FindFlag.ifExists) return false;
  return !txn!.serializable || (flags & (FindFlag.peek | FindFlag.scattered)) !== 0;
}
