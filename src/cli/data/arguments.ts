/** Turns a command's arguments into types, templates and values. */
import { setTimeout as sleep } from 'node:timers/promises';
import { InvalidArgumentError } from 'commander';
import { type EntryType, defineType } from '../../../client/types/entry-type.js';
import type { Space } from '../../../client/api/space.js';
import { SpaceError, show } from '../../../space/model/errors.js';
import { parseTemplate } from '../../../space/model/parse-template.js';
import type { Template } from '../../../space/model/template.js';
import { mergeDefinitions } from '../../../space/model/type-definition.js';
import { type Entry, type Value, isEntry } from '../../../space/model/values.js';
import { parseJson } from '../../json/values.js';
import { storedType, storedTypes } from '../../types/stored-types.js';
import { fileChunks } from '../io/files.js';
import { wholeNumber } from '../flags/flags.js';
import { decodeJsonLines } from '../io/json-lines.js';

export type Fields = Record<string, unknown>;
export type StoredEntryType = EntryType<Fields>;

const POLL_MS = 200;
const NAMES_SHOWN = 20;

export function milliseconds(text: string): number {
  if (text === 'forever') return Infinity;
  if (/^\d{1,15}$/.test(text)) return Number(text);
  throw new InvalidArgumentError('It must be a whole number of milliseconds, or "forever".');
}

export function limit(text: string): number {
  if (text === 'all') return Infinity;
  if (!/^0*[1-9]\d*$/.test(text))
    throw new InvalidArgumentError('It must be a whole number from 1, or "all".');
  return wholeNumber(text);
}

export function ordering(text: string): Record<string, 'asc' | 'desc'> {
  return Object.fromEntries(
    text.split(',').map((part) => {
      const [, field, direction = 'asc'] = /^([^:]+)(?::(asc|desc))?$/.exec(part.trim()) ?? [];
      if (field === undefined) throw new InvalidArgumentError('It must be like "region,balance:desc".');
      return [field, direction as 'asc' | 'desc'];
    }),
  );
}

/** Parses a JSON object from an argument, or from stdin if the argument is `-`. */
export async function objectFrom(
  word: string,
  what: 'template' | 'entry',
  signal: AbortSignal,
): Promise<Entry> {
  const code = what === 'entry' ? 'INVALID_ENTRY' : 'INVALID_QUERY';
  const values: Value[] = word === '-' ? [] : [parseJson(word, `The ${what}`, code)];
  if (word === '-') {
    for await (const { value } of decodeJsonLines(fileChunks('-', signal), 'stdin'))
      if (values.push(value) > 1) break;
  }
  if (values.length !== 1) throw new SpaceError(code, `Stdin must hold exactly one ${what}.`);
  if (isEntry(values[0])) return values[0];
  throw new SpaceError(code, `The ${what} must be a JSON object, not ${show(values[0])}.`);
}

export async function templateFrom(word: string | undefined, signal: AbortSignal): Promise<Template<Fields>> {
  return word === undefined ? {} : parseTemplate<Fields>(await objectFrom(word, 'template', signal));
}

export async function existingType(space: Space, name: string): Promise<StoredEntryType> {
  const type = await storedType(space, name);
  if (type) return type;
  const names = (await storedTypes(space)).map(({ definition }) => show(definition.name));
  const known = names.slice(0, NAMES_SHOWN).join(', ') + (names.length > NAMES_SHOWN ? ' and more' : '');
  throw new SpaceError('INVALID_ARGUMENT', `The space has no type ${show(name)}; it has ${known || 'none'}.`);
}

/** Waits until some writer has made the type, or until `deadline` by `performance.now`. */
export async function awaitedType(
  space: Space,
  name: string,
  deadline: number,
  signal: AbortSignal,
): Promise<StoredEntryType | undefined> {
  for (;;) {
    signal.throwIfAborted();
    const type = await storedType(space, name);
    if (type || performance.now() >= deadline) return type;
    await sleep(Math.min(POLL_MS, deadline - performance.now()));
  }
}

export interface IdentityFlags {
  readonly id?: string;
  readonly routing?: string;
}

/**
 * Returns the stored type, which the flags must agree with. If there is none, it returns a new type, which
 * its first use creates in the space.
 */
export async function typeToWrite(
  space: Space,
  name: string,
  { id, routing }: IdentityFlags,
): Promise<StoredEntryType> {
  const stored = await storedType(space, name);
  if (!stored) return defineType(name, { id: id ?? 'id', routing });
  const { definition } = stored.shape;
  mergeDefinitions(definition, {
    ...definition,
    id: id ?? definition.id,
    routing: routing ?? definition.routing,
  });
  return stored;
}
