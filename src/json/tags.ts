/** The values that JSON lacks, each as the text under its tag. */
import { show } from '../../space/model/errors.js';
import type { Value } from '../../space/model/values.js';

/**
 * Matches a tag, or, if it has more than one `$`, a user's key that was escaped because it looks like a tag.
 */
export const TAG = /^\$+(?:bigint|bytes|date|number)$/;

/** An error whose message begins with "has" or "is", so that the name of the text can be put before it. */
export class BadJson extends Error {}

/** Decimal digits take more than linear time to read, so a longer bigint is written in hexadecimal. */
const MAX_DIGITS = 100_000;
const BYTES_AT_ONCE = 8192;
const ISO_DATE =
  /^((?:\d{4}|[+-]\d{6})-\d\d-\d\d)(?:T\d\d:\d\d(?::\d\d(?:\.\d{1,3}0*)?)?(?:Z|[+-]\d\d:\d\d))?$/;

const READERS: Readonly<Record<string, [expects: string, read: (text: string) => Value | undefined]>> = {
  $bigint: [`a string of 1 to ${MAX_DIGITS} digits, or of hexadecimal digits after 0x`, readBigint],
  $bytes: ['a string of base64', readBytes],
  $date: ['a date such as "2030-01-31" or "2030-01-31T12:00:00.000Z", with its time zone', readDate],
  $number: [
    '"NaN", "Infinity" or "-Infinity"',
    (text) => (/^(?:NaN|-?Infinity)$/.test(text) ? Number(text) : undefined),
  ],
};

export function readTag(tag: string, text: unknown): Value {
  const [expects, read] = READERS[tag]!;
  const value = typeof text === 'string' ? read(text) : undefined;
  if (value !== undefined) return value;
  throw new BadJson(
    `has a ${tag} of ${show(text)}; it must be ${expects} (for a field of that name write $${tag})`,
  );
}

/** Returns a value's tagged JSON text, or undefined if the value needs no tag. */
export function writeTag(value: unknown): string | undefined {
  if (typeof value === 'bigint') return `{"$bigint":"${writeBigint(value)}"}`;
  if (typeof value === 'number') return Number.isFinite(value) ? undefined : `{"$number":"${value}"}`;
  if (value instanceof Date) return `{"$date":"${value.toISOString()}"}`;
  return value instanceof Uint8Array ? `{"$bytes":"${writeBytes(value)}"}` : undefined;
}

function readBigint(text: string): bigint | undefined {
  const digits = text.replace(/^-/, '');
  const valid = /^\d+$/.test(digits) ? digits.length <= MAX_DIGITS : /^0x[\da-f]+$/.test(digits);
  if (!valid) return undefined;
  return digits === text ? BigInt(digits) : -BigInt(digits);
}

function writeBigint(value: bigint): string {
  // A decimal digit holds more than three bits, so a value that passes this test has at most MAX_DIGITS
  // digits.
  if (BigInt.asIntN(3 * MAX_DIGITS, value) === value) return String(value);
  return value < 0 ? `-0x${(-value).toString(16)}` : `0x${value.toString(16)}`;
}

function readDate(text: string): Date | undefined {
  const day = ISO_DATE.exec(text)?.[1];
  const date = new Date(text);
  if (day === undefined || Number.isNaN(date.getTime())) return undefined;
  // Date would turn 30 February into a day in March.
  return new Date(day).getUTCDate() === Number(day.slice(-2)) ? date : undefined;
}

function readBytes(text: string): Uint8Array | undefined {
  let binary: string;
  try {
    binary = atob(text);
  } catch {
    return undefined;
  }
  const bytes = new Uint8Array(binary.length);
  for (let at = 0; at < bytes.length; at++) bytes[at] = binary.charCodeAt(at);
  return bytes;
}

function writeBytes(bytes: Uint8Array): string {
  let binary = '';
  for (let at = 0; at < bytes.length; at += BYTES_AT_ONCE) {
    binary += String.fromCharCode(...bytes.subarray(at, at + BYTES_AT_ONCE));
  }
  return btoa(binary);
}
