/**
 * The registry on etcd. All calls go to one member until it fails, and then to the next, on a new connection.
 * A call that failed is not sent again: a swap would report a conflict with itself.
 *
 * It speaks etcd's gRPC API, whose rpc.proto and kv.proto give the numbers of the fields. The JSON gateway
 * would not do: it is off where etcd reads a configuration file, and where etcd has users, it refuses any
 * client certificate with a common name.
 */
import { messageOf } from '../../model/errors.js';
import { type Listing, type Registry, RegistryError, type Stored } from '../registry.js';
import { EtcdMember, type Login } from './etcd-member.js';
import { StatusError, type TlsFiles } from './grpc-channel.js';
import { type Fields, field } from './protobuf.js';

/**
 * The gRPC statuses that every member would give alike: invalid argument, not found, permission denied,
 * resource exhausted, failed precondition and unauthenticated.
 */
const REFUSALS = [3, 5, 7, 8, 9, 16];
/** These errors have one of those statuses too, but another member may well serve the call. */
const OF_ONE_MEMBER = /not supported for learner|too many requests/;
const COMPARE_MOD_REVISION = 2n;

export interface EtcdOptions {
  readonly endpoints: readonly string[];
  readonly cluster: string;
  readonly login: Login | undefined;
  readonly tls: TlsFiles;
}

export class EtcdRegistry implements Registry {
  readonly #options: EtcdOptions;
  readonly #prefix: string;
  #turn: number;
  #member: EtcdMember | undefined;
  #closed = false;

  constructor(options: EtcdOptions) {
    this.#options = options;
    this.#prefix = `/tuplegrid/${options.cluster}/`;
    this.#turn = Math.floor(Math.random() * options.endpoints.length);
  }

  grantLease(ttlMs: number): Promise<string> {
    const seconds = field(1, BigInt(Math.ceil(ttlMs / 1000)));
    return this.#use(async (member) => String((await member.call('Lease/LeaseGrant', [seconds])).integer(2)));
  }

  async revokeLease(lease: string): Promise<void> {
    await this.#use((member) => member.call('Lease/LeaseRevoke', [field(1, BigInt(lease))]));
  }

  async put(name: string, value: string, lease: string): Promise<void> {
    const request = [field(1, this.#prefix + name), field(2, value), field(3, BigInt(lease))];
    await this.#use((member) => member.call('KV/Put', request));
  }

  swap(name: string, revision: number, value: string): Promise<number | undefined> {
    const key = this.#prefix + name;
    // A comparison is for equality unless it says otherwise.
    const compare = field(1, [field(2, COMPARE_MOD_REVISION), field(3, key), field(6, BigInt(revision))]);
    const put = field(2, [field(1, key), field(2, value)]);
    const onSuccess = field(2, [put]);
    return this.#use(async (member) => {
      const answer = await member.call('KV/Txn', [compare, onSuccess]);
      const succeeded = answer.integer(2) === 1n;
      return succeeded ? revisionOf(answer) : undefined;
    });
  }

  renewAndRead(lease: string): Promise<Listing | undefined> {
    const prefix = this.#prefix;
    return this.#use(async (member) => {
      const secondsLeft = (await member.call('Lease/LeaseKeepAlive', [field(1, BigInt(lease))])).integer(3);
      if (secondsLeft <= 0n) return undefined;
      // "0" is the character after "/", so the range is all that starts with the prefix.
      const answer = await member.call('KV/Range', [field(1, prefix), field(2, `${prefix.slice(0, -1)}0`)]);
      const keys = new Map<string, Stored>();
      for (const pair of answer.messages(2)) {
        const [key, revision, value] = [pair.text(1), Number(pair.integer(3)), pair.text(5)];
        keys.set(key.slice(prefix.length), { value, revision });
      }
      return { revision: revisionOf(answer), keys };
    });
  }

  close(): void {
    this.#closed = true;
    this.#member?.channel.close(new Error('the node is stopping'));
  }

  async #use<R>(request: (member: EtcdMember) => Promise<R>): Promise<R> {
    if (this.#closed) throw new Error('the node is stopping');
    const { endpoints, login, tls } = this.#options;
    const endpoint = endpoints[this.#turn % endpoints.length]!;
    let member = this.#member;
    try {
      member ??= this.#member = new EtcdMember(endpoint, tls, login);
      return await request(member);
    } catch (cause) {
      const refused = cause instanceof StatusError && REFUSALS.includes(cause.status);
      if (!refused || OF_ONE_MEMBER.test(cause.message)) {
        if (this.#member === member) [this.#member, this.#turn] = [undefined, this.#turn + 1];
        member?.channel.close(cause as Error);
      }
      // Node's own messages may hold an address, and are empty if it tried several.
      const { code } = cause as NodeJS.ErrnoException;
      const detail = messageOf(cause).trim() || code;
      throw new RegistryError(`${endpoint}: ${detail}`, { reason: code ?? messageOf(cause), refused, cause });
    }
  }
}

/** Each answer begins with a header, which has the store's revision. */
const revisionOf = (answer: Fields): number => Number(answer.message(1).integer(3));
