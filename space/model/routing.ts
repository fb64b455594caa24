/**
 * Where an entry lives. A routing value hashes to one of 4,096 slots, and a table maps slots to
 * partitions. The hash is frozen: stored data depends on it.
 */
import type { Id } from './values.js';

export const SLOTS = 4096;

/** Version 1 of the slot table deals the slots out in turn: slot `s` belongs to partition `s % count`. */
export const SLOT_TABLE_VERSION = 1;

/**
 * 32-bit FNV-1a over a kind tag (`s`, `n` or `i`) and the UTF-16 code units of the value as JavaScript
 * prints it, mixed by MurmurHash3's finaliser. The slot is the low 12 bits.
 */
export function slotOf(routing: Id): number {
  const tag = typeof routing === 'string' ? 0x73 : typeof routing === 'number' ? 0x6e : 0x69;
  const text = String(routing);
  let hash = Math.imul(0x811c9dc5 ^ tag, 0x01000193);
  for (let at = 0; at < text.length; at++) hash = Math.imul(hash ^ text.charCodeAt(at), 0x01000193);
  hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
  hash = Math.imul(hash ^ (hash >>> 13), 0xc2b2ae35);
  return (hash ^ (hash >>> 16)) & (SLOTS - 1);
}

export function partitionOf(routing: Id, partitions: number): number {
  return partitions === 1 ? 0 : slotOf(routing) % partitions;
}
