/** Who may talk to a node, and what they may do. The same rules hold for WebSocket and HTTP. */
import { createHash, timingSafeEqual } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { BlockList, isIP } from 'node:net';
import { SpaceError, show } from '../model/errors.js';

export type Grant = 'full' | 'read';

export interface AccessRules {
  readonly token: string | undefined;
  readonly readToken: string | undefined;
  /** The origins, other than the node's own, whose pages may call it. */
  readonly origins: readonly string[];
  /** The names, other than loopback and the address that a request came to, under which a node with no token answers. */
  readonly hosts: readonly string[];
}

const LOOPBACK = new BlockList();
LOOPBACK.addSubnet('127.0.0.0', 8);
LOOPBACK.addAddress('::1', 'ipv6');

export function isLoopback(host: string): boolean {
  const version = isIP(host);
  return version === 0 ? host === 'localhost' : LOOPBACK.check(host, version === 4 ? 'ipv4' : 'ipv6');
}

/** The name or address in a URL or a Host header, without brackets or port. */
export function hostnameOf(url: string): string | undefined {
  return URL.canParse(url) ? new URL(url).hostname.replace(/^\[|\]$/g, '') : undefined;
}

/**
 * Tokens are compared by digest. All digests are equally long, so a comparison reveals nothing of a token's
 * length.
 */
const digest = (token: string): Buffer => createHash('sha256').update(token).digest();

export class Access {
  readonly #full: Buffer | undefined;
  readonly #read: Buffer | undefined;
  readonly #origins: ReadonlySet<string>;
  readonly #hosts: ReadonlySet<string>;

  constructor({ token, readToken, origins, hosts }: AccessRules) {
    this.#full = token === undefined ? undefined : digest(token);
    this.#read = readToken === undefined ? undefined : digest(readToken);
    this.#origins = new Set(origins);
    this.#hosts = new Set(hosts.map((host) => host.toLowerCase()));
  }

  get needsToken(): boolean {
    return this.#full !== undefined;
  }

  /** Returns what a token allows, or throws `UNAUTHORIZED`. No error message ever contains a token. */
  grantFor(token: string | undefined): Grant {
    if (!this.#full) return 'full';
    if (token === undefined)
      throw new SpaceError('UNAUTHORIZED', 'This node needs a token, and none was given.');
    const given = digest(token);
    const [full, read] = [
      timingSafeEqual(given, this.#full),
      timingSafeEqual(given, this.#read ?? this.#full),
    ];
    if (full || read) return full ? 'full' : 'read';
    throw new SpaceError(
      'UNAUTHORIZED',
      "The token is not one of this node's; give its --token or its --read-token.",
    );
  }

  /**
   * Throws `FORBIDDEN` for a request that a web page may have made without its user's consent. By DNS
   * rebinding, a page can point its own name at this address and so share the node's origin. If the node has
   * no token, only the Host header gives that away.
   */
  checkHostAndOrigin({ headers: { host, origin }, socket }: IncomingMessage): void {
    const name = hostnameOf(`http://${host ?? ''}`);
    const local = socket.localAddress?.replace(/^::ffff:/, '');
    if (
      !this.#full &&
      (name === undefined || !(isLoopback(name) || name === local || this.#hosts.has(name)))
    ) {
      throw new SpaceError(
        'FORBIDDEN',
        `This node has no token, so it doesn't answer to the name ${show(host)}; give it --token or --allow-host.`,
      );
    }
    const scheme = 'encrypted' in socket ? 'https' : 'http';
    if (origin === undefined || origin === `${scheme}://${host}` || this.#origins.has(origin)) return;
    throw new SpaceError(
      'FORBIDDEN',
      `Pages from ${show(origin)} may not call this node; allow them with --allow-origin.`,
    );
  }
}

export const OPEN_ON_LOOPBACK = new Access({
  token: undefined,
  readToken: undefined,
  origins: [],
  hosts: [],
});
