/** The access options that a node and a manager share, and what is made of them. */
import { readFile } from 'node:fs/promises';
import { hostname } from 'node:os';
import { createSecureContext } from 'node:tls';
import { type Credentials, checkToken } from '../../client/connections/credentials.js';
import { SpaceError, messageOf, show } from '../../space/model/errors.js';
import { BOOLEAN, rule } from '../../space/model/options.js';
import { Access, hostnameOf, isLoopback } from '../../space/server/access.js';

export interface AccessOptions {
  /**
   * If this is set, every caller must give it or `readToken`. The node also gives it to its peers, so all
   * nodes of a cluster need the same token.
   */
  readonly token?: string;
  /** A second token, for callers that may read, but change nothing and take no lock. */
  readonly readToken?: string;
  /** The PEM files of a certificate and its key. With them the node serves `wss` and `https` only. */
  readonly tlsCert?: string;
  readonly tlsKey?: string;
  /** A PEM file with the authority that signed the other nodes' certificates, if the system doesn't know it. */
  readonly tlsCa?: string;
  /** The origins of the web pages that may call it, such as `https://shop.example`. */
  readonly allowOrigin?: string | readonly string[];
  /** More names under which a node with no token answers. */
  readonly allowHost?: string | readonly string[];
  /** Listen beyond loopback with no token, so that anyone who can reach the port can do anything. */
  readonly insecure?: boolean;
}

const isText = (value: unknown): boolean => typeof value === 'string' && value !== '';
const FILE = rule('the path of a file', isText);
const TEXTS = rule('a string or a list of strings', (value) => [value].flat().every(isText));
/** Tokens are checked separately by `checkToken`, because the usual error message would show the value. */
const SECRET = rule('a token', () => true);

export const ACCESS_OPTIONS = {
  token: SECRET,
  readToken: SECRET,
  tlsCert: FILE,
  tlsKey: FILE,
  tlsCa: FILE,
  allowOrigin: TEXTS,
  allowHost: TEXTS,
  insecure: BOOLEAN,
};

/** @internal */
export interface ResolvedAccess {
  readonly access: Access;
  readonly tls: { readonly cert: Uint8Array; readonly key: Uint8Array } | undefined;
  /** The credentials with which this process connects to other nodes. */
  readonly credentials: Credentials;
}

/**
 * Checks the access options, and reads the TLS files. `urls` are those under which the node is known, beside
 * `host`.
 * @internal
 */
export async function resolveAccess(
  call: string,
  options: AccessOptions,
  host: string,
  urls: readonly (string | undefined)[],
): Promise<ResolvedAccess> {
  const { token, readToken, tlsCert, tlsKey, tlsCa, allowOrigin = [], allowHost = [], insecure } = options;
  const refuse = (reason: string): SpaceError => new SpaceError('INVALID_ARGUMENT', `${call}: ${reason}.`);
  checkToken(call, 'token', token);
  checkToken(call, 'readToken', readToken);
  if (readToken !== undefined && (token ?? readToken) === readToken)
    throw refuse('readToken needs a token too, and must differ from it');
  if (token === undefined && !insecure && !isLoopback(host)) {
    throw refuse(
      `${show(host)} can be reached from other machines, so give --token, or --insecure to let anyone in`,
    );
  }
  if ((tlsCert === undefined) !== (tlsKey === undefined)) throw refuse('tlsCert and tlsKey go together');
  const origins = [allowOrigin].flat().map((origin) => {
    if (URL.canParse(origin) && new URL(origin).origin === origin.replace(/\/$/, '').toLowerCase())
      return new URL(origin).origin;
    throw refuse(
      `allowOrigin: ${show(origin)} is not an origin like "https://shop.example" or "http://localhost:5173"`,
    );
  });
  const known = urls.flatMap((url) => (url === undefined ? [] : (hostnameOf(url) ?? [])));
  const hosts = [host, ...known, ...[allowHost].flat(), ...(isLoopback(host) ? [] : [hostname()])];

  const tls =
    tlsCert === undefined
      ? undefined
      : { cert: await readPem(call, tlsCert), key: await readPem(call, tlsKey!) };
  try {
    if (tls) createSecureContext(tls);
  } catch (error) {
    throw refuse(
      `${show(tlsCert)} and ${show(tlsKey)} are not a certificate and its key, as PEM (${messageOf(error)})`,
    );
  }
  const credentials = await credentialsFrom(call, { token, tlsCa });
  return { access: new Access({ token, readToken, origins, hosts }), tls, credentials };
}

export async function credentialsFrom(
  call: string,
  { token, tlsCa }: { token?: string | undefined; tlsCa?: string | undefined },
): Promise<Credentials> {
  return {
    ...(token !== undefined && { token }),
    ...(tlsCa !== undefined && { tls: { ca: await readPem(call, tlsCa) } }),
  };
}

function readPem(call: string, path: string): Promise<Buffer> {
  return readFile(path).catch((cause: unknown) => {
    throw new SpaceError('INVALID_ARGUMENT', `${call}: can't read a file for TLS: ${messageOf(cause)}.`, {
      cause,
    });
  });
}
