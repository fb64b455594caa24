/** What is sent back, for results and for errors. */
import { type ErrorCode, SpaceError } from '../../space/model/errors.js';
import { weightUpTo } from '../../space/server/pace.js';
import { stringifyJson } from '../json/values.js';
import { JSON_STEP_WEIGHT, largeJson } from './large-json.js';
import type { Page } from './pages.js';

export class Answer {
  constructor(
    readonly status: number,
    /** A large body is a list of chunks. */
    readonly page: Omit<Page, 'body'> & { readonly body: Page['body'] | Buffer[] },
  ) {}
}

/** The codes that only HTTP has. */
export const HTTP_CODES = ['NOT_FOUND', 'METHOD_NOT_ALLOWED', 'INTERNAL_ERROR'] as const;

/** An error whose status doesn't follow from a space's code. */
export class HttpError extends Error {
  constructor(
    readonly status: number,
    readonly code: ErrorCode | (typeof HTTP_CODES)[number],
    message: string,
    readonly headers: Readonly<Record<string, string>> = {},
  ) {
    super(message);
  }
}

export const withStatus = (status: number, { code, message }: SpaceError): HttpError =>
  new HttpError(status, code, message);

export const STATUS_OF: Readonly<Record<ErrorCode, number>> = {
  INVALID_ARGUMENT: 400,
  INVALID_ENTRY: 400,
  INVALID_QUERY: 400,
  UNAUTHORIZED: 401,
  FORBIDDEN: 403,
  ENTRY_NOT_FOUND: 404,
  TYPE_CONFLICT: 409,
  VERSION_CONFLICT: 409,
  ENTRY_EXISTS: 409,
  PRECONDITION_FAILED: 409,
  LOCK_TIMEOUT: 409,
  DEADLOCK: 409,
  CROSS_PARTITION: 409,
  TRANSACTION_ABORTED: 409,
  TRANSACTION_ENDED: 409,
  TRANSACTION_EXISTS: 409,
  ROLLBACK_ONLY: 409,
  LIMIT_EXCEEDED: 422,
  PROTOCOL_ERROR: 502,
  UNAVAILABLE: 503,
  CLOSED: 503,
  OUTCOME_UNKNOWN: 504,
  SNAPSHOT_EXPIRED: 410,
  STORAGE_ERROR: 507,
};

const JSON_TYPE = 'application/json; charset=utf-8';

/** An answer that is known to be small. */
export function json(value: unknown, status = 200, headers: Page['headers'] = {}): Answer {
  return new Answer(status, { contentType: JSON_TYPE, body: `${stringifyJson(value)}\n`, headers });
}

/** A call's result, which may be large. The work on it stops if the signal is aborted. */
export async function jsonResult(value: unknown, signal: AbortSignal): Promise<Answer> {
  if (weightUpTo(value, JSON_STEP_WEIGHT) <= JSON_STEP_WEIGHT) return json(value);
  try {
    return new Answer(200, { contentType: JSON_TYPE, body: await largeJson(value, signal) });
  } catch (cause) {
    if (!(cause instanceof RangeError)) throw cause;
    throw new SpaceError('LIMIT_EXCEEDED', 'The result is too large for one JSON text; use limit or select.');
  }
}

export function failure(error: SpaceError | HttpError): Answer {
  const { code, message } = error;
  if (error instanceof HttpError) {
    const retryable = error.status === 429 || error.status === 503;
    return json({ code, message, retryable }, error.status, error.headers);
  }
  return json(
    { code, message, retryable: error.retryable, status: error.status },
    STATUS_OF[error.code],
    code === 'UNAUTHORIZED' ? { 'www-authenticate': 'Bearer' } : {},
  );
}
