// The lock table in the plainest terms, with no queues, indexes or partitions. It judges what a space did.
import { isDeepStrictEqual as same } from 'node:util';

export const IDS = [0, 1, 2, 3, 4, 5];
const FINDS = ['read', 'take', 'readIfExists', 'takeIfExists', 'takeMultiple'];
const CHANGES = [
  'write',
  'writeMultiple',
  'takeById',
  'take',
  'takeIfExists',
  'takeMultiple',
  'change',
  'clear',
];

export const matches = (entry, template) =>
  entry != null && Object.entries(template).every(([field, value]) => entry[field] === value);
const byId = (entries) => entries.toSorted((a, b) => a.id - b.id);

export const isFind = ({ name }) => FINDS.includes(name);
export const isExclusive = ({ name, modifiers }) =>
  CHANGES.includes(name) || modifiers === 'EXCLUSIVE_READ_LOCK';
export const isLocking = (call) => isExclusive(call) || call.modifiers === 'REPEATABLE_READ';
/** It waits for a match to appear, and not only for locks. */
export const isPatient = (call) => call.waits && isFind(call) && !call.name.endsWith('IfExists');

/** A call names its transaction by `tx`, which is null outside one. */
export class NaiveSpace {
  committed = new Map();
  /** By entry id: `{ tx, value }`, where a null value is a take. */
  pending = new Map();
  /** `{ tx, id, exclusive }` */
  locks = [];

  copy() {
    return Object.assign(new NaiveSpace(), {
      committed: new Map(this.committed),
      pending: new Map(this.pending),
      locks: [...this.locks],
    });
  }

  end(tx, commits) {
    for (const [id, change] of this.pending) {
      if (change.tx !== tx) continue;
      if (commits) this.committed.set(id, change.value);
      this.pending.delete(id);
    }
    this.locks = this.locks.filter((lock) => lock.tx !== tx);
  }

  sees({ tx, modifiers }, id) {
    const change = this.pending.get(id);
    return (
      (change && (change.tx === tx || modifiers === 'DIRTY_READ') ? change.value : this.committed.get(id)) ??
      null
    );
  }

  all(call) {
    return IDS.map((id) => this.sees(call, id)).filter((entry) => matches(entry, call.template ?? {}));
  }

  /** The ids whose locks matter to the call. */
  wants(call) {
    if (call.ids) return call.ids;
    const certain = call.name.endsWith('IfExists');
    return IDS.filter(
      (id) =>
        matches(this.sees(call, id), call.template) ||
        (certain && matches(this.pending.get(id)?.value, call.template)),
    );
  }

  holders(call, id) {
    if (!isLocking(call)) return [];
    return this.locks
      .filter((lock) => lock.id === id && lock.tx !== call.tx && (lock.exclusive || isExclusive(call)))
      .map(({ tx }) => tx);
  }

  free(call) {
    return this.all(call).filter(({ id }) => this.holders(call, id).length === 0);
  }

  /** Whether a lock keeps the call from any answer. */
  blocked(call) {
    if (isFind(call) && (this.free(call).length > 0 || ['take', 'takeMultiple'].includes(call.name)))
      return false;
    return this.wants(call).some((id) => this.holders(call, id).length > 0);
  }

  /** Applies the call, and says whether it could have had this outcome. `doubtful` ids may or may not be locked. */
  accepts(call, { result, code }, doubtful) {
    if (isFind(call)) return code === undefined && this.#acceptsFind(call, [result ?? []].flat(), doubtful);
    if (this.blocked(call)) return false;
    const expected = this.#run(call);
    if (typeof expected === 'string') return code === expected;
    return code === undefined && same(call.name === 'readMultiple' ? byId(result) : result, expected);
  }

  #acceptsFind(call, found, doubtful) {
    const free = this.free(call);
    const sure = free.filter(({ id }) => !doubtful.includes(id));
    const limit = call.name === 'takeMultiple' ? (call.limit ?? Infinity) : 1;
    if (found.length === 0) return sure.length === 0 && !isPatient(call) && !this.blocked(call);
    // Matches that come to several partitions in one commit may be taken before the last has them.
    const least = call.waits && call.scattered ? 1 : Math.min(limit, sure.length);
    if (
      found.length > limit ||
      found.length < least ||
      new Set(found.map(({ id }) => id)).size < found.length
    )
      return false;
    if (!found.every((entry) => free.some((other) => same(entry, other)))) return false;
    for (const { id } of found) {
      if (call.name.startsWith('take')) this.#put(call, id, null);
      else this.#lock(call, id);
    }
    return true;
  }

  /** The result, or the code of the error. */
  #run(call) {
    const { name, ids, entries, mode, expect } = call;
    if (entries) {
      const present = (id, at) => this.sees(call, id) !== null || ids.indexOf(id) < at;
      if (mode === 'WRITE_ONLY' && ids.some(present)) return 'ENTRY_EXISTS';
      if (mode === 'UPDATE_ONLY' && !ids.every(present)) return 'ENTRY_NOT_FOUND';
      for (const entry of entries) this.#put(call, entry.id, entry);
      return name === 'write' ? entries[0] : entries;
    }
    const found = ids ? ids.map((id) => this.sees(call, id)) : this.all(call);
    if (expect !== undefined && expect !== found.length) return 'PRECONDITION_FAILED';
    for (const entry of found.filter(Boolean)) {
      if (name === 'change') this.#put(call, entry.id, { ...entry, k: call.k, n: entry.n + 1 });
      else if (name === 'clear' || name === 'takeById') this.#put(call, entry.id, null);
      else this.#lock(call, entry.id);
    }
    if (name.endsWith('ById')) return found[0];
    return name.startsWith('read') ? found : found.length;
  }

  #lock(call, id) {
    if (call.tx !== null && isLocking(call))
      this.locks.push({ tx: call.tx, id, exclusive: isExclusive(call) });
  }

  #put(call, id, value) {
    this.#lock(call, id);
    if (call.tx === null) this.committed.set(id, value);
    else this.pending.set(id, { tx: call.tx, value });
  }
}
