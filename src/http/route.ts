/** A route says once what it takes and gives. Requests are checked against that, and the OpenAPI text is made from it. */
import type { Space } from '../../client/api/space.js';
import { SpaceError, show } from '../../space/model/errors.js';
import type { Grant } from '../../space/server/access.js';
import { HttpError } from './answer.js';
import type { Body } from './body.js';

export const TRANSACTION_HEADER = 'Tuplegrid-Transaction';

/** A JSON Schema. */
export type Schema = Readonly<Record<string, unknown>>;
export type Fields = Readonly<Record<string, Schema>>;

export interface Call {
  /** The handle to use. With a read-only token, it is one that can change and lock nothing. */
  readonly space: Space;
  readonly grant: Grant;
  /** The part of the path that is in braces, decoded. */
  readonly pathParam: string;
  readonly body: Body;
  /** The value of the transaction header. */
  readonly secret: string | undefined;
  /** This signal is aborted when the caller hangs up. */
  readonly signal: AbortSignal;
}

export interface Route {
  readonly method: 'GET' | 'PUT' | 'POST';
  /** The route's path. One segment may be a parameter, written as a name in braces. */
  readonly path: string;
  readonly name: string;
  readonly summary: string;
  readonly needs: Grant | 'nothing';
  readonly transaction?: 'optional' | 'required';
  readonly takes?: Fields;
  readonly required?: readonly string[];
  /** The fields of a JSON answer, or the media type of any other kind of answer. */
  readonly gives: Fields | string;
  /** A status other than 200 with which the route may also send those fields. */
  readonly otherStatus?: number;
  /** Serves a call. It returns an `Answer`, or a value to send as JSON. */
  run(call: Call): unknown;
}

/**
 * Finds a request's route. Returns undefined if no route has the path, and throws if only the method is
 * wrong.
 */
export function findRoute(
  routes: readonly Route[],
  method: string,
  path: string,
): { route: Route; pathParam: string } | undefined {
  const given = path.split('/');
  const allowed: string[] = [];
  for (const route of routes) {
    const wanted = route.path.split('/');
    const fits = (part: string, at: number): boolean => part === given[at] || (isName(part) && !!given[at]);
    if (wanted.length !== given.length || !wanted.every(fits)) continue;
    const methods = route.method === 'GET' ? ['GET', 'HEAD'] : [route.method];
    if (methods.includes(method)) return { route, pathParam: decode(given[wanted.findIndex(isName)] ?? '') };
    allowed.push(...methods);
  }
  if (allowed.length > 0) throw notAllowed(allowed);
  return undefined;
}

export function notAllowed(methods: readonly string[]): HttpError {
  const allow = methods.join(', ');
  return new HttpError(405, 'METHOD_NOT_ALLOWED', `This path takes only ${allow}.`, { allow });
}

/** Checks the names of a body's fields. Their values are checked by the calls that they are given to. */
export function checkFields({ name, takes = {}, required = [] }: Route, body: Body): void {
  const stray = Object.keys(body).find((field) => !Object.hasOwn(takes, field));
  if (stray !== undefined) {
    const known = Object.keys(takes).join(', ') || 'none';
    throw new SpaceError(
      'INVALID_ARGUMENT',
      `${name}: ${show(stray)} is not a field of the body; it takes ${known}.`,
    );
  }
  const missing = required.find((field) => body[field] === undefined);
  if (missing) throw new SpaceError('INVALID_ARGUMENT', `${name}: the body needs the field "${missing}".`);
}

const isName = (part: string): boolean => part.startsWith('{');

function decode(segment: string): string {
  try {
    return decodeURIComponent(segment);
  } catch {
    throw new SpaceError('INVALID_ARGUMENT', `${show(segment)} in the path isn't percent-encoded UTF-8.`);
  }
}
