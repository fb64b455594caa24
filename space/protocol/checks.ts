/** Checks for the arguments of messages. Each returns a value that is safe to keep, or throws a SpaceError. */
import { SpaceError, show } from '../model/errors.js';
import { BOOLEAN, DURATION, ID, NAME, type Rule, TIMEOUT, choice, rule } from '../model/options.js';
import { checkPath } from '../model/paths.js';
import { type Entry, type Id, copyValue, isFlatEntry, isPlainObject } from '../model/values.js';

export type Check<T> = (value: unknown) => T;

export function malformed(expected: string, value: unknown): SpaceError {
  return new SpaceError('PROTOCOL_ERROR', `Malformed request: expected ${expected}, but got ${show(value)}.`);
}

function following<T>({ accepts, expects }: Rule): Check<T> {
  return (value) => {
    if (accepts(value)) return value as T;
    throw malformed(expects, value);
  };
}

export const boolean = following<boolean>(BOOLEAN);
export const name = following<string>(NAME);
export const id = following<Id>(ID);
export const timeout = following<number>(TIMEOUT);
export const duration = following<number>(DURATION);
export const text = following<string>(
  rule('text', (value) => typeof value === 'string' && value.length <= 8192),
);
export const natural = following<number>(
  rule('a whole number', (n) => Number.isSafeInteger(n) && (n as number) >= 0),
);
export const limit: Check<number> = (value) => (value === Infinity ? value : natural(value));
export const path: Check<string> = (value) => checkPath(value, 'INVALID_QUERY', 'Request');
export const fieldName = following<string>(
  rule('the name of a field', (value) => typeof value === 'string' && value !== '__proto__'),
);
export const object = following<Record<string, unknown>>(rule('an object', isPlainObject));
export const array = following<unknown[]>(rule('an array', Array.isArray));
export const entry: Check<Entry> = (value) => {
  const fields = object(value);
  const keepable = Object.getPrototypeOf(fields) === Object.prototype && isFlatEntry(fields);
  return keepable ? fields : (copyValue(fields, 'INVALID_ENTRY', 'The entry') as Entry);
};

export function among<const T>(choices: readonly T[]): Check<T> {
  return following(choice(...choices));
}

export function nullable<T>(check: Check<T>): Check<T | null> {
  return (value) => (value === null ? null : check(value));
}

export function listOf<T>(check: Check<T>): Check<T[]> {
  return (value) => array(value).map(check);
}
