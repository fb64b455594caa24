/**
 * The values that a space stores, and the two ways of copying them: `copyValue` checks what a caller
 * hands in, and `cloneValue` trusts what is already stored. Stored values are never changed in place.
 */
import type { Copier } from './copier.js';
import { type ErrorCode, SpaceError, show } from './errors.js';

export type Value = null | boolean | number | bigint | string | Date | Uint8Array | Value[] | Entry;

export interface Entry {
  [field: string]: Value;
}

/** What an id or a routing value may be. */
export type Id = string | number | bigint;

/** The most that the limit `entryDepth` can be raised to. */
export const MAX_DEPTH = 128;

const TOO_DEEP = 'is nested past the limit entryDepth; flatten it';

export function isId(value: unknown): value is Id {
  return typeof value === 'string' || typeof value === 'bigint' || Number.isFinite(value);
}

/** Also accepts objects without a prototype, and those of another realm, such as a `vm` context or Jest. */
export function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false;
  const prototype = Object.getPrototypeOf(value) as object | null;
  return prototype === Object.prototype || prototype === null || Object.getPrototypeOf(prototype) === null;
}

/** Whether a stored value is an object with fields. */
export function isEntry(value: Value | undefined): value is Entry {
  return typeof value === 'object' && value !== null && Object.getPrototypeOf(value) === Object.prototype;
}

export function isWellFormed(text: string): boolean {
  return (text as string & { isWellFormed(): boolean }).isWellFormed();
}

/**
 * Thrown when a copy meets a value that can't be stored. It collects the path to that value as the stack
 * unwinds, so that copying a valid value spends nothing on paths.
 */
class Refusal extends Error {
  readonly path: (string | number)[] = [];
  readonly containers: object[] = [];
}

/**
 * Checks a value and returns a deep copy. `label` names the value in an error, and `depth` is how deep in an
 * entry the copy will be placed.
 */
export function copyValue(value: unknown, code: ErrorCode, label: string, depth = 0): Value {
  try {
    return copy(value, depth);
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    const tooDeep = error.message === TOO_DEEP && new Set(error.containers).size === error.containers.length;
    throw new SpaceError(tooDeep ? 'LIMIT_EXCEEDED' : code, `${label}${explain(error)}.`);
  }
}

/** Does what `copyValue` does for an entry, but faster if the copier knows the entry's layout. */
export function copyEntry(entry: Record<string, unknown>, label: string, copier: Copier): Entry {
  try {
    const known = copier.copy(entry, copyField);
    if (known) return known;
  } catch (error) {
    // After a refusal, the general copy below names the path at fault, or drops a field that is undefined.
    if (!(error instanceof Refusal)) throw error;
  }
  const result = copyValue(entry, 'INVALID_ENTRY', label) as Entry;
  copier.learn(result);
  return result;
}

const UNDEFINED = new Refusal('is undefined');

function copyField(value: unknown): Value {
  if (value === undefined) throw UNDEFINED;
  return copy(value, 1);
}

/** Whether a decoded object has only valid primitives, and so can be kept as it is. */
export function isFlatEntry(object: Record<string, unknown>): object is Entry {
  for (const key in object) {
    const value = object[key];
    if (key === '__proto__' || !isWellFormed(key)) return false;
    if (
      typeof value === 'string'
        ? !isWellFormed(value)
        : typeof value === 'number'
          ? Object.is(value, -0)
          : typeof value !== 'boolean' && value !== null
    )
      return false;
  }
  return true;
}

function explain({ path, containers, message }: Refusal): string {
  const repeat = containers.findIndex((container, at) => containers.indexOf(container) < at);
  const steps = repeat < 0 ? path : path.slice(0, repeat);
  const reason = repeat < 0 ? message : 'is a cycle: it refers to an object that contains it';
  return `${steps.map(showStep).join('')} ${reason}`;
}

function showStep(step: string | number): string {
  return typeof step === 'string' && /^[\w$]{1,80}$/.test(step) ? `.${step}` : `[${show(step)}]`;
}

function copy(value: unknown, depth: number): Value {
  if (typeof value === 'string') {
    if (isWellFormed(value)) return value;
    throw new Refusal('has a lone surrogate, so it is not text; store it as a Uint8Array');
  }
  if (typeof value === 'number') return value === 0 ? 0 : value;
  if (typeof value === 'boolean' || typeof value === 'bigint' || value === null) return value;
  if (typeof value === 'object') {
    if (depth >= MAX_DEPTH) throw new Refusal(TOO_DEEP);
    if (Array.isArray(value)) return copyArray(value, depth + 1);
    if (isPlainObject(value)) return copyObject(value, depth + 1);
    const tag = Object.prototype.toString.call(value);
    if (tag === '[object Uint8Array]') return new Uint8Array(value as Uint8Array);
    if (tag === '[object Date]') {
      const time = (value as Date).getTime();
      if (Number.isNaN(time)) throw new Refusal('is an invalid Date');
      return new Date(time);
    }
  }
  throw new Refusal(
    `is ${show(value)}, which can't be stored; use null, a boolean, number, bigint, string, Date, ` +
      'Uint8Array, array or plain object',
  );
}

function copyArray(array: unknown[], depth: number): Value[] {
  const result: Value[] = [];
  try {
    while (result.length < array.length) result.push(copy(array[result.length], depth));
  } catch (error) {
    throw located(error, array, result.length);
  }
  // Slicing drops the spare capacity that `push` leaves in an array.
  return result.slice();
}

function copyObject(object: Record<string, unknown>, depth: number): Entry {
  const result: Entry = {};
  let key = '';
  try {
    for (key of Object.keys(object)) {
      const value = object[key];
      if (value === undefined) continue;
      if (key === '__proto__') throw new Refusal("is a key that can't be stored; rename it");
      if (!isWellFormed(key)) throw new Refusal('is a key with a lone surrogate; rename it');
      result[key] = copy(value, depth);
    }
  } catch (error) {
    throw located(error, object, key);
  }
  return result;
}

function located(error: unknown, container: object, step: string | number): unknown {
  if (error instanceof Refusal) {
    error.path.unshift(step);
    error.containers.unshift(container);
  }
  return error;
}

/** A deep copy of a value that has been through `copyValue`. */
export function cloneValue(value: Value): Value {
  if (typeof value !== 'object' || value === null) return value;
  if (Array.isArray(value)) return value.map(cloneValue);
  if (value instanceof Date) return new Date(value.getTime());
  if (value instanceof Uint8Array) return new Uint8Array(value);
  return cloneEntry(value);
}

export function cloneEntry(entry: Entry): Entry {
  const result = { ...entry };
  for (const key in result) {
    const value = result[key];
    if (typeof value === 'object' && value !== null) result[key] = cloneValue(value);
  }
  return result;
}
