import type { Isolation } from '../space/model/modifiers.js';
import type { Access } from '../space/protocol/data-messages.js';
import type { Cluster } from './cluster.js';
import type { Request, Scope } from './scope.js';
import type { Coordination } from './transactions/coordination.js';
import { runImplicitly } from './transactions/retry.js';

/** Calls outside a transaction. One that changes several partitions gets a transaction of its own. */
export class PlainScope implements Scope {
  readonly cluster: Cluster;
  readonly isolation = undefined;
  readonly #coordination: Coordination;

  constructor(coordination: Coordination) {
    this.cluster = coordination.cluster;
    this.#coordination = coordination;
  }

  dispatch(request: Request): void {
    const channel = this.cluster.channel(request.partition);
    channel.introduce(request.type);
    request.connection = channel.connection;
    request.callId = channel.connection.send(request.kind, request.args, request, request.args[2]);
  }

  checkReach(): void {}

  joinAll(): void {}

  lockFor(_type: unknown, access: Access): Access {
    return access;
  }

  allOrNothing<R>(body: (scope: Scope) => Promise<R>, isolation: Isolation = 'REPEATABLE_READ'): Promise<R> {
    return runImplicitly(this.#coordination, isolation, body);
  }
}
