/** A partition in this process answers with its own objects, which a caller must never get. A socket gives new ones. */
import { type Entry, cloneEntry } from '../../space/model/values.js';

export function ownEntry<E extends Entry | null>(entry: E, direct: boolean): E {
  return direct && entry ? (cloneEntry(entry) as E) : entry;
}

export function ownEntries<E extends Entry | null>(entries: E[], direct: boolean): E[] {
  return direct ? entries.map((entry) => ownEntry(entry, direct)) : entries;
}

export function ownFirstEntry(entries: Entry[], direct: boolean): Entry | null {
  return ownEntry(entries[0] ?? null, direct);
}
