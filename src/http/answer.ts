/** What is sent back, for results and for errors. */
import { type ErrorCode, SpaceError } from '../../space/model/errors.js';
import { stringifyJson } from '../json/values.js';
import type { Page } from './pages.js';

export class Answer {
  constructor(
    readonly status: number,
    readonly page: Page,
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

export function json(value: unknown, status = 200, headers: Page['headers'] = {}): Answer {
  try {
    const body = `${stringifyJson(value)}\n`;
    return new Answer(status, { contentType: 'application/json; charset=utf-8', body, headers });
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
