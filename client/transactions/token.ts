/** The token of an exported transaction. It holds only what finds the transaction; its settings come from its home. */
import { SpaceError } from '../../space/model/errors.js';

export const SHARE_KEY_LENGTH = 24;

const TOKEN = /^tg1\.(?<home>0|[1-9]\d{0,3})\.(?<xid>[\w-]{1,64})\.(?<shareKey>[\w-]{24})$/;

export interface Token {
  readonly home: number;
  readonly xid: string;
  readonly shareKey: string;
}

export function writeToken({ home, xid, shareKey }: Token): string {
  return `tg1.${home}.${xid}.${shareKey}`;
}

/** The error leaves the token out: it is a secret. */
export function readToken(token: unknown, partitions: number): Token {
  const parts = typeof token === 'string' ? TOKEN.exec(token)?.groups : undefined;
  if (parts && Number(parts.home) < partitions)
    return { home: Number(parts.home), xid: parts.xid!, shareKey: parts.shareKey! };
  throw new SpaceError(
    'INVALID_ARGUMENT',
    'resume: that is not a token from tx.export() on this space; pass it on unaltered.',
  );
}
