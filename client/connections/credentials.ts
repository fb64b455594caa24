import { SpaceError } from '../../space/model/errors.js';
import { OBJECT, checkOptions, rule } from '../../space/model/options.js';

type Pem = string | Uint8Array;

export interface Credentials {
  /** The cluster's token, or its read-only one. */
  readonly token?: string;
  /** TLS settings for `wss` URLs in Node. A browser decides by itself whom it trusts. */
  readonly tls?: {
    /** The authorities to trust, as PEM text, in place of the system's. */
    readonly ca?: Pem | readonly Pem[];
    /** The name that certificates must have, if it isn't the one in the URL. */
    readonly servername?: string;
  };
}

export const CREDENTIAL_OPTIONS = { token: rule('a token', () => true), tls: OBJECT };

const isPem = (pem: unknown): boolean =>
  typeof pem === 'string' ? pem.includes('-----BEGIN') : pem instanceof Uint8Array;

export function checkCredentials(call: string, { token, tls }: Credentials): void {
  checkToken(call, 'token', token);
  checkOptions(`${call} tls`, tls, {
    ca: rule("the content of a PEM file, or a list of those (not the file's path)", (ca) =>
      [ca].flat().every(isPem),
    ),
    servername: rule('a host name', (name) => typeof name === 'string'),
  });
}

/** Checks that a token fits in an HTTP header. The error never shows the token. */
export function checkToken(call: string, name: string, token: unknown): void {
  if (token === undefined || (typeof token === 'string' && /^[!-~]{1,512}$/.test(token))) return;
  throw new SpaceError(
    'INVALID_ARGUMENT',
    `${call}: ${name} must be a string of 1 to 512 printable ASCII characters, with no spaces.`,
  );
}
