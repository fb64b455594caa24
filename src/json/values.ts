/**
 * The JSON form of values, which loses nothing. What JSON lacks is an object with one key, its tag:
 * `{"$bigint":"1"}`, `{"$date":"2030-01-31T12:00:00.000Z"}`, `{"$bytes":"AQI="}`, `{"$number":"NaN"}`.
 * A user's object that looks like one gets another `$` in front of its key.
 */
import { type ErrorCode, SpaceError, messageOf } from '../../space/model/errors.js';
import { MAX_DEPTH, type Value } from '../../space/model/values.js';
import { BadJson, TAG, readTag, writeTag } from './tags.js';

/** This depth leaves room for a request around an entry, and for the operators of a template. */
const MAX_NESTING = 4 * MAX_DEPTH;

/**
 * Parses the JSON form of a value. A bare integer beyond `Number.MAX_SAFE_INTEGER` becomes a bigint. Bad text
 * fails with `code`, in a message that begins with `label`.
 */
export function parseJson(text: string, label = 'The text', code: ErrorCode = 'INVALID_ARGUMENT'): Value {
  try {
    const json: unknown = JSON.parse(text);
    return revive(/\d{16}/.test(text) ? JSON.parse(tagLargeIntegers(text)) : json, 0);
  } catch (cause) {
    const problem = cause instanceof BadJson ? cause.message : `isn't JSON (${messageOf(cause)})`;
    throw new SpaceError(code, `${label} ${problem}.`, { cause });
  }
}

/** Writes a value's JSON form as one line of text. As in `JSON.stringify`, an undefined field is left out. */
export function stringifyJson(value: unknown): string {
  const tagged = writeTag(value);
  if (tagged) return tagged;
  // With an exponent a large number isn't read back as a bigint.
  if (typeof value === 'number' && Math.abs(value) > Number.MAX_SAFE_INTEGER) return value.toExponential();
  if (typeof value !== 'object' || value === null) return JSON.stringify(value) ?? 'null';
  if (Array.isArray(value)) return `[${Array.from(value, stringifyJson).join(',')}]`;
  const members = membersOf(value).map(([key, member]) => `${JSON.stringify(key)}:${stringifyJson(member)}`);
  return `{${members.join(',')}}`;
}

/** Gives an object's keys and values as its JSON form has them. */
export function membersOf(object: object): [string, unknown][] {
  const members = Object.entries(object).filter(([, member]) => member !== undefined);
  if (members.length === 1 && TAG.test(members[0]![0])) members[0]![0] = `$${members[0]![0]}`;
  return members;
}

/** Wraps each integer that a double can't hold exactly in a `$bigint` tag. `text` must be valid JSON. */
function tagLargeIntegers(text: string): string {
  let inString = false;
  return text.replace(/\\.|"|-?\d[\d.eE+-]*/g, (token) => {
    if (token === '"') inString = !inString;
    if (inString || !/^-?\d+$/.test(token) || Number.isSafeInteger(Number(token))) return token;
    return `{"$bigint":"${token}"}`;
  });
}

/** Replaces the tags in parsed JSON with the values that they stand for. It changes `json` in place. */
function revive(json: unknown, depth: number): Value {
  if (json === Infinity || json === -Infinity) throw new BadJson('has a number too large for a double');
  if (typeof json !== 'object' || json === null) return json as Value;
  if (depth >= MAX_NESTING) throw new BadJson(`is nested more than ${MAX_NESTING} deep; flatten it`);
  if (Array.isArray(json)) return json.map((item) => revive(item, depth + 1));
  const object = json as Record<string, Value>;
  const keys = Object.keys(object);
  if (keys.length === 1 && TAG.test(keys[0]!)) {
    const key = keys[0]!;
    if (!key.startsWith('$$')) return readTag(key, object[key]);
    return { [key.slice(1)]: revive(object[key], depth + 1) };
  }
  for (const key of keys) {
    if (key === '__proto__') throw new BadJson("has the key __proto__, which can't be stored; rename it");
    object[key] = revive(object[key], depth + 1);
  }
  return object;
}
