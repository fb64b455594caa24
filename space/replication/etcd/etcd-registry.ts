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

// The numbers of the fields that are used here, under the names of etcd's messages.
const LeaseGrantRequest = { ttl: 1 };
const LeaseGrantResponse = { id: 2 };
const LeaseRevokeRequest = { id: 1 };
const LeaseKeepAliveRequest = { id: 1 };
const LeaseKeepAliveResponse = { ttl: 3 };
const PutRequest = { key: 1, value: 2, lease: 3 };
const RangeRequest = { key: 1, rangeEnd: 2 };
const RangeResponse = { kvs: 2 };
const KeyValue = { key: 1, modRevision: 3, value: 5 };
const Compare = { target: 2, key: 3, modRevision: 6 };
const RequestOp = { requestPut: 2 };
const TxnRequest = { compare: 1, success: 2 };
const TxnResponse = { succeeded: 2 };
const AnyResponse = { header: 1 };
const ResponseHeader = { revision: 3 };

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
    const seconds = field(LeaseGrantRequest.ttl, BigInt(Math.ceil(ttlMs / 1000)));
    return this.#use(async (member) => {
      const answer = await member.call('Lease/LeaseGrant', [seconds]);
      return String(answer.integer(LeaseGrantResponse.id));
    });
  }

  async revokeLease(lease: string): Promise<void> {
    await this.#use((member) =>
      member.call('Lease/LeaseRevoke', [field(LeaseRevokeRequest.id, BigInt(lease))]),
    );
  }

  async put(name: string, value: string, lease: string): Promise<void> {
    const request = [
      field(PutRequest.key, this.#prefix + name),
      field(PutRequest.value, value),
      field(PutRequest.lease, BigInt(lease)),
    ];
    await this.#use((member) => member.call('KV/Put', request));
  }

  swap(name: string, revision: number, value: string): Promise<number | undefined> {
    const key = this.#prefix + name;
    // A comparison is for equality unless it says otherwise.
    const compare = field(TxnRequest.compare, [
      field(Compare.target, COMPARE_MOD_REVISION),
      field(Compare.key, key),
      field(Compare.modRevision, BigInt(revision)),
    ]);
    const put = field(RequestOp.requestPut, [field(PutRequest.key, key), field(PutRequest.value, value)]);
    const onSuccess = field(TxnRequest.success, [put]);
    return this.#use(async (member) => {
      const answer = await member.call('KV/Txn', [compare, onSuccess]);
      const succeeded = answer.integer(TxnResponse.succeeded) === 1n;
      return succeeded ? revisionOf(answer) : undefined;
    });
  }

  renewAndRead(lease: string): Promise<Listing | undefined> {
    const prefix = this.#prefix;
    return this.#use(async (member) => {
      const renewal = await member.call('Lease/LeaseKeepAlive', [
        field(LeaseKeepAliveRequest.id, BigInt(lease)),
      ]);
      const secondsLeft = renewal.integer(LeaseKeepAliveResponse.ttl);
      if (secondsLeft <= 0n) return undefined;
      // "0" is the character after "/", so the range is all that starts with the prefix.
      const answer = await member.call('KV/Range', [
        field(RangeRequest.key, prefix),
        field(RangeRequest.rangeEnd, `${prefix.slice(0, -1)}0`),
      ]);
      const keys = new Map<string, Stored>();
      for (const pair of answer.messages(RangeResponse.kvs)) {
        const key = pair.text(KeyValue.key);
        const revision = Number(pair.integer(KeyValue.modRevision));
        const value = pair.text(KeyValue.value);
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
const revisionOf = (answer: Fields): number =>
  Number(answer.message(AnyResponse.header).integer(ResponseHeader.revision));
