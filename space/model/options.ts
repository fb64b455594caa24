/** Checks of options objects. An unknown name is refused, so that a typing slip is never ignored. */
import { SpaceError, show } from './errors.js';
import { isId, isPlainObject, isWellFormed } from './values.js';

export interface Rule {
  /** What a valid value is, in words that follow "must be" in an error message. */
  readonly expects: string;
  accepts(value: unknown): boolean;
}

export type Rules = Readonly<Record<string, Rule>>;

export function rule(expects: string, accepts: (value: unknown) => boolean): Rule {
  return { expects, accepts };
}

export function choice(...choices: readonly unknown[]): Rule {
  return rule(`one of ${choices.map(show).join(', ')}`, (value) => choices.includes(value));
}

export function wholeNumber(least: number, most = Infinity): Rule {
  const range = most === Infinity ? `, ${least} or more` : ` from ${least} to ${most}`;
  return rule(
    `a whole number${range}`,
    (value) =>
      (Number.isSafeInteger(value) || value === Infinity) &&
      (value as number) >= least &&
      (value as number) <= most,
  );
}

export const BOOLEAN = rule('true or false', (value) => typeof value === 'boolean');
export const FUNCTION = rule('a function', (value) => typeof value === 'function');
export const OBJECT = rule('a plain object', isPlainObject);
export const ARRAY = rule('an array', Array.isArray);
export const TIMEOUT = rule('a number of milliseconds, 0 or more', (v) => typeof v === 'number' && v >= 0);
export const DURATION = rule('a number of milliseconds, more than 0', (v) => typeof v === 'number' && v > 0);
export const NAME = rule(
  'a string of 1 to 256 characters',
  (value) => typeof value === 'string' && value.length > 0 && value.length <= 256 && isWellFormed(value),
);
export const ID = rule(
  'a string, a finite number or a bigint',
  (value) => isId(value) && (typeof value !== 'string' || isWellFormed(value)),
);
export const SIGNAL = rule(
  'an AbortSignal',
  (value) => typeof (value as Partial<AbortSignal> | null)?.addEventListener === 'function',
);

export function checkArgument(call: string, name: string, value: unknown, wanted: Rule): void {
  if (wanted.accepts(value)) return;
  throw new SpaceError(
    'INVALID_ARGUMENT',
    `${call}: ${name} must be ${wanted.expects}, but is ${show(value)}.`,
  );
}

/** An option that is `undefined` counts as not given. */
export function checkOptions(call: string, options: unknown, rules: Rules): void {
  if (options === undefined) return;
  checkArgument(call, 'the options', options, OBJECT);
  for (const name in options) {
    const value = (options as Record<string, unknown>)[name];
    if (value === undefined) continue;
    if (!Object.hasOwn(rules, name)) {
      const known = Object.keys(rules).join(', ');
      throw new SpaceError('INVALID_ARGUMENT', `${call}: ${show(name)} is not an option; it takes ${known}.`);
    }
    checkArgument(call, name, value, rules[name]!);
  }
}
