/** The JSON form of templates, such as `{"price":{"$gte":5}}`. Only this module reads `$` as an operator. */
import { Combination, Condition } from './conditions.js';
import { SpaceError, messageOf, show } from './errors.js';
import { checkDepth } from './filter.js';
import { type Template, toFilter } from './template.js';
import { isPlainObject } from './values.js';

const OPERATORS = [
  'eq',
  'ne',
  'gt',
  'gte',
  'lt',
  'lte',
  'oneOf',
  'exists',
  'startsWith',
  'contains',
] as const;

/** Turns JSON text, or the object that it parses to, into a template. Fails with `INVALID_QUERY`. */
export function parseTemplate(json: unknown): Combination<never, never>;
export function parseTemplate<T>(json: unknown): NoInfer<Template<T>>;
export function parseTemplate(json: unknown): unknown {
  const template = parseObject(typeof json === 'string' ? parseText(json) : json, 0);
  toFilter(template);
  return template;
}

function parseText(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch (cause) {
    throw new SpaceError('INVALID_QUERY', `The template is not JSON: ${messageOf(cause)}.`, { cause });
  }
}

function parseObject(json: unknown, depth: number): unknown {
  checkDepth(depth);
  if (!isPlainObject(json)) {
    throw new SpaceError('INVALID_QUERY', `A template must be a JSON object, not ${show(json)}.`);
  }
  const members = Object.entries(json);
  const fields = members
    .filter(([key]) => !key.startsWith('$'))
    .map(([path, test]) => [path, parseTest(path, test, depth)] as const);
  const parts: unknown[] = members
    .filter(([key]) => key.startsWith('$'))
    .map(([key, operand]) =>
      parseCombination('Template', key, operand, (part) => parseObject(part, depth + 1)),
    );
  if (fields.length > 0 || parts.length === 0) parts.unshift(Object.fromEntries(fields));
  return allOf(parts);
}

function parseTest(path: string, json: unknown, depth: number): unknown {
  checkDepth(depth);
  if (!isPlainObject(json) || !Object.keys(json).some((key) => key.startsWith('$'))) return json;
  return allOf(
    Object.entries(json).map(([key, operand]) => {
      const operator = key === '$in' ? 'oneOf' : OPERATORS.find((name) => key === `$${name}`);
      if (operator) return new Condition(operator, operand);
      return parseCombination(`Template field ${path}`, key, operand, (part) =>
        parseTest(path, part, depth + 1),
      );
    }),
  );
}

function parseCombination(
  place: string,
  key: string,
  operand: unknown,
  parse: (part: unknown) => unknown,
): unknown {
  if (key === '$not') return new Combination('not', [parse(operand)]);
  if (key !== '$and' && key !== '$or') {
    throw new SpaceError(
      'INVALID_QUERY',
      `${place}: ${show(key)} is not an operator here. Templates take $and, $or and $not; fields also take ` +
        `${OPERATORS.map((name) => `$${name}`).join(', ')}.`,
    );
  }
  if (!Array.isArray(operand)) {
    throw new SpaceError('INVALID_QUERY', `${place}: ${key} needs an array, not ${show(operand)}.`);
  }
  return new Combination(key === '$and' ? 'and' : 'or', Array.from(operand, parse));
}

function allOf(parts: unknown[]): unknown {
  return parts.length === 1 ? parts[0] : new Combination('and', parts);
}
