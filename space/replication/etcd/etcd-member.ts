/** A connection to one member of etcd, which logs in when it has to. */
import { GrpcChannel, StatusError, type TlsFiles } from './grpc-channel.js';
import { type Fields, field } from './protobuf.js';

/** The timeout is short enough for a node to try a second member before its lease is in doubt. */
const CALL_TIMEOUT_MS = 700;
/**
 * The errors for a token that has expired or predates a change of permissions. etcd gives them before it does
 * anything, so the call can be sent again.
 */
const STALE_TOKEN = /invalid auth token|revision of auth store is old|revision in header is old/;

/** The field numbers of the two messages of a login, from etcd's rpc.proto. */
const AuthenticateRequest = { name: 1, password: 2 };
const AuthenticateResponse = { token: 2 };

export interface Login {
  readonly user: string;
  readonly password: string;
}

export class EtcdMember {
  readonly channel: GrpcChannel;
  readonly #login: Login | undefined;
  #token: Promise<string> | undefined;

  constructor(
    readonly endpoint: string,
    tls: TlsFiles,
    login: Login | undefined,
  ) {
    this.channel = new GrpcChannel(endpoint, tls, CALL_TIMEOUT_MS);
    this.#login = login;
  }

  /** `method` is a service and one of its calls, such as `KV/Range`. */
  async call(method: string, request: readonly Uint8Array[]): Promise<Fields> {
    const path = `/etcdserverpb.${method}`;
    if (!this.#login) return this.channel.call(path, request);
    const token = (this.#token ??= this.#logIn(this.#login));
    try {
      return await this.channel.call(path, request, { token: await token });
    } catch (error) {
      if (!(error instanceof StatusError && STALE_TOKEN.test(error.message))) throw error;
      if (this.#token === token) this.#token = undefined;
      return this.channel.call(path, request, { token: await (this.#token ??= this.#logIn(this.#login)) });
    }
  }

  async #logIn({ user, password }: Login): Promise<string> {
    try {
      const request = [field(AuthenticateRequest.name, user), field(AuthenticateRequest.password, password)];
      const answer = await this.channel.call('/etcdserverpb.Auth/Authenticate', request);
      return answer.text(AuthenticateResponse.token);
    } catch (error) {
      this.#token = undefined;
      throw error;
    }
  }
}
