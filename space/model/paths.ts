/** Field paths such as `address.city`. A path leads through objects only, never into an array. */
import { type ErrorCode, SpaceError, show } from './errors.js';
import { type Entry, MAX_DEPTH, type Value, isEntry, isWellFormed } from './values.js';

export type Getter = (entry: Entry) => Value | undefined;

export function checkPath(path: unknown, code: ErrorCode, label: string): string {
  if (typeof path === 'string' && isWellFormed(path)) {
    if (path.includes('.') ? areSteps(path.split('.')) : isStep(path)) return path;
  }
  throw new SpaceError(code, `${label}: ${show(path)} is not a field name or a path like "address.city".`);
}

const isStep = (step: string): boolean => step !== '' && step !== '__proto__';
const areSteps = (steps: string[]): boolean => steps.length < MAX_DEPTH && steps.every(isStep);

/**
 * Reads an entry's own field. Inherited properties, such as `constructor`, are all functions, which an entry
 * can't hold, so that test is enough to leave them out.
 */
export function fieldOf(entry: Entry, name: string): Value | undefined {
  const value = entry[name];
  return typeof value === 'function' ? undefined : value;
}

export function getterOf(path: string): Getter {
  if (!path.includes('.')) return (entry) => fieldOf(entry, path);
  const steps = path.split('.');
  return (entry) => {
    let value: Value | undefined = entry;
    for (const step of steps) {
      if (!isEntry(value)) return undefined;
      value = fieldOf(value, step);
    }
    return value;
  };
}

/** Cuts entries down to the given paths. The result shares its leaves with the entry. */
export function projectionOf(paths: readonly string[]): (entry: Entry) => Entry {
  const outermost = paths.filter((path) => !paths.some((other) => path.startsWith(`${other}.`)));
  const fields = outermost.map((path) => ({ steps: path.split('.'), get: getterOf(path) }));
  return (entry) => {
    const result: Entry = {};
    for (const { steps, get } of fields) {
      const value = get(entry);
      if (value === undefined) continue;
      let parent = result;
      for (const step of steps.slice(0, -1)) parent = (parent[step] = fieldOf(parent, step) ?? {}) as Entry;
      parent[steps.at(-1)!] = value;
    }
    return result;
  };
}

/** The top-level fields that the paths begin with, each once. */
export function topFields(paths: readonly string[]): string[] {
  return [...new Set(paths.map((path) => path.split('.', 1)[0]!))];
}
