/**
 * Serves a replicated node's connections. Each may come from a client, from the node's primary, or from a
 * caller that only asks which node has which role.
 */
import { SpaceError } from '../model/errors.js';
import type { Dismissible, Endpoint, ReplySink } from '../protocol/connection.js';
import { type Welcome, peersOf } from '../protocol/handshake.js';
import type { ArgsOf, Message } from '../protocol/message.js';
import {
  AcceptLoss,
  BACKUP_MESSAGES,
  type ClusterView,
  Follow,
  REPLICATION_MESSAGES,
  WatchCluster,
} from '../protocol/replication-messages.js';
import { Follower, refusal } from './follower.js';
import type { Replica } from './replica.js';
import type { Roster } from './roster.js';

export class ReplicaService {
  #replica: Replica | undefined;
  #view: ClusterView | undefined;
  /** The call id of each connection's waiting `WatchCluster` request. */
  readonly #watchers = new Map<ReplySink, number>();

  serve(replica: Replica): void {
    this.#replica = replica;
  }

  get view(): ClusterView | undefined {
    return this.#view;
  }

  /**
   * Passes a new roster on to the watchers, unless it changes nothing that a client would notice, as most
   * don't.
   */
  observe(roster: Roster): void {
    const view = roster.view();
    if (
      this.#view &&
      JSON.stringify({ ...view, revision: this.#view.revision }) === JSON.stringify(this.#view)
    )
      return;
    this.#view = view;
    for (const [replies, callId] of this.#watchers) replies.resolve(callId, view);
    this.#watchers.clear();
  }

  welcome(): Welcome {
    if (!this.#replica || !this.#view)
      throw new SpaceError('UNAVAILABLE', "The node hasn't joined its cluster yet.");
    const { term, registry, options } = this.#replica;
    const { problem } = registry;
    const epoch = term?.serving ? term.inSync.state.epoch : null;
    return {
      partition: options.partition.options.index,
      peers: peersOf(this.#view),
      history: options.partition.history,
      replica: { epoch, view: this.#view, ...(problem !== undefined && { problem }) },
    };
  }

  /** A connection serves data only in the term in which it was opened. */
  accept(key: string, replies: Dismissible): Endpoint {
    const term = this.#replica?.term;
    const client = term?.serving ? term.accept(key, replies) : undefined;
    return {
      handle: (callId, kind, args) => {
        if (client && !REPLICATION_MESSAGES.includes(kind)) return client.handle(callId, kind, args);
        const answer = (error: unknown): void => {
          if (!(error instanceof SpaceError)) this.#replica!.fail(error);
          else if (callId !== 0) replies.reject(callId, error);
        };
        try {
          this.#handle(replies, callId, kind, args)?.catch(answer);
        } catch (error) {
          answer(error);
        }
      },
      close: () => {
        client?.close();
        this.#watchers.delete(replies);
        // The primary has hung up, perhaps to hand over its role, so the roster is read at once.
        if (this.#replica?.follower?.replies === replies) void this.#replica.membership.refresh();
      },
    };
  }

  #handle(replies: ReplySink, callId: number, kind: Message, args: unknown): Promise<void> | undefined {
    const replica = this.#replica!;
    const follower = replica.follower?.replies === replies ? replica.follower : undefined;
    if (BACKUP_MESSAGES.includes(kind) && kind !== Follow) {
      if (!follower) throw refusal('you are not its primary, or no longer');
      return void follower.handle(callId, kind, args);
    }
    if (callId === 0) return undefined;
    if (kind === Follow) return this.#follow(replies, callId, args as ArgsOf<typeof Follow>);
    if (kind === AcceptLoss) return replica.acceptLoss().then(() => replies.resolve(callId, null));
    if (kind !== WatchCluster)
      throw new SpaceError(
        'UNAVAILABLE',
        `This node isn't the primary of partition ${replica.options.partition.options.index}.`,
      );
    if (this.#view!.revision > (args as ArgsOf<typeof WatchCluster>).revision)
      replies.resolve(callId, this.#view);
    else this.#watchers.set(replies, callId);
    return undefined;
  }

  /**
   * Starts following a primary. This is the fencing check: the node follows only the primary of the latest
   * epoch that it has read in etcd.
   */
  async #follow(
    replies: ReplySink,
    callId: number,
    { epoch, incarnation }: ArgsOf<typeof Follow>,
  ): Promise<void> {
    const replica = this.#replica!;
    const { membership, options } = replica;
    const current = () => membership.roster!.state(options.partition.options.index);
    if (current()?.epoch !== epoch) await membership.refresh();
    const state = current();
    if (state?.epoch !== epoch || state.primary !== incarnation || !replica.mayFollow(epoch))
      throw refusal(`you are not the primary of its latest epoch`);
    replica.follower = new Follower(state, replies, options.partition, options.copy);
    replica.follower.reportPosition(callId);
  }
}
