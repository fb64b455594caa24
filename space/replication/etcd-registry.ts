/**
 * The only file that knows etcd's client. That would pick a member at random for each call, and shun a
 * failed one for seconds; so each client here has one member, and after any failure the next is tried afresh.
 */
import { Etcd3, type IOptions } from 'etcd3';
import { messageOf } from '../model/errors.js';
import type { Listing, Registry } from './registry.js';

/** Short enough to try a second member before a lease is in doubt. */
const CALL_TIMEOUT_MS = 700;

export interface EtcdOptions {
  readonly endpoints: readonly string[];
  readonly cluster: string;
  readonly auth: IOptions['auth'];
  /** Undefined for plain HTTP, and for HTTPS with the system's authorities. */
  readonly credentials: IOptions['credentials'];
}

export class EtcdRegistry implements Registry {
  readonly #options: EtcdOptions;
  readonly #prefix: string;
  #turn: number;
  #client: Etcd3 | undefined;
  #closed = false;

  constructor(options: EtcdOptions) {
    this.#options = options;
    this.#prefix = `/tuplegrid/${options.cluster}/`;
    this.#turn = Math.floor(Math.random() * options.endpoints.length);
  }

  grantLease(ttlMs: number): Promise<string> {
    return this.#call(
      async ({ leaseClient }) => (await leaseClient.leaseGrant({ TTL: Math.ceil(ttlMs / 1000) })).ID,
    );
  }

  async revokeLease(lease: string): Promise<void> {
    await this.#call(({ leaseClient }) => leaseClient.leaseRevoke({ ID: lease }));
  }

  async put(key: string, value: string, lease: string): Promise<void> {
    await this.#call(({ kv }) => kv.put({ key: this.#key(key), value: Buffer.from(value), lease }));
  }

  swap(name: string, revision: number, value: string): Promise<number | undefined> {
    const key = this.#key(name);
    return this.#call(async ({ kv }) => {
      const { succeeded, header } = await kv.txn({
        compare: [{ key, target: 'Mod', result: 'Equal', mod_revision: revision }],
        success: [{ request_put: { key, value: Buffer.from(value) } }],
      });
      return succeeded ? Number(header.revision) : undefined;
    });
  }

  renewAndRead(lease: string): Promise<Listing | undefined> {
    return this.#call(async ({ leaseClient, kv }) => {
      const stream = await leaseClient.leaseKeepAlive();
      const ttl = await new Promise<number>((resolve, reject) => {
        stream.on('data', ({ TTL }) => resolve(Number(TTL))).on('error', reject);
        stream.on('end', () => reject(new Error('the renewal got no answer')));
        stream.write({ ID: lease });
      }).finally(() => stream.end());
      if (ttl <= 0) return undefined;
      // "0" is the character after "/", so the range is all that starts with the prefix.
      const { header, kvs } = await kv.range({
        key: this.#key(''),
        range_end: Buffer.from(`${this.#prefix.slice(0, -1)}0`),
      });
      const keys = kvs.map(({ key, value, mod_revision }) => {
        return [
          key.toString().slice(this.#prefix.length),
          { value: value.toString(), revision: Number(mod_revision) },
        ] as const;
      });
      return { revision: Number(header.revision), keys: new Map(keys) };
    });
  }

  close(): void {
    this.#closed = true;
    this.#client?.close();
  }

  #key(name: string): Buffer {
    return Buffer.from(this.#prefix + name);
  }

  async #call<R>(request: (client: Etcd3) => Promise<R>): Promise<R> {
    if (this.#closed) throw new Error('the node is stopping');
    const { endpoints, auth, credentials } = this.#options;
    const endpoint = endpoints[this.#turn % endpoints.length]!;
    const client = (this.#client ??= new Etcd3({
      hosts: endpoint,
      ...(auth && { auth }),
      ...(credentials && { credentials }),
      defaultCallOptions: () => ({ deadline: Date.now() + CALL_TIMEOUT_MS }),
      // Shared channels would carry their reconnection back-off over to the fresh client.
      grpcOptions: { 'grpc.use_local_subchannel_pool': 1, 'grpc.enable_http_proxy': 0 },
      faultHandling: { host: () => ONCE, global: ONCE },
    }));
    try {
      return await request(client);
    } catch (cause) {
      if (this.#client === client) [this.#client, this.#turn] = [undefined, this.#turn + 1];
      client.close();
      throw new Error(`${endpoint}: ${messageOf(cause)}`, { cause });
    }
  }
}

type Policy = NonNullable<NonNullable<IOptions['faultHandling']>['global']>;

/** No retry: a swap that is sent again would report a conflict with itself. */
const ONCE = { execute: async (call: () => unknown) => await call() } as unknown as Policy;
