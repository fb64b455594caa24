/** The transaction manager as a server of its own. It runs the same coordinator as a client does. */
import type { Cluster } from '../../client/cluster/cluster.js';
import { checkUrl } from '../../client/connections/discovery.js';
import { coordinate } from '../../client/manager/coordinator.js';
import { SpaceError, messageOf } from '../../space/model/errors.js';
import { checkArgument, wholeNumber } from '../../space/model/options.js';
import type { Connection, Endpoint, ReplySink } from '../../space/protocol/connection.js';
import { AnnounceManager } from '../../space/protocol/session-messages.js';
import { type CommitPlan, Coordinate } from '../../space/protocol/transaction-messages.js';
import { type Listener, listen } from '../../space/server/listener.js';
import type { Logger } from '../../space/model/logger.js';
import { type AccessOptions, resolveAccess } from '../options/access-options.js';
import { logPeerFailure } from '../platform/logging.js';
import { reachCluster } from '../platform/reach-cluster.js';

/** How often the manager checks that each partition still has its announcement. */
const ANNOUNCE_EVERY_MS = 500;

export interface ManagerOptions extends AccessOptions {
  /** The URLs of any nodes of the cluster. */
  readonly urls: readonly string[];
  readonly host: string;
  readonly port: number;
  /** The URL that clients are told, if it isn't the one that it listens on. */
  readonly advertise?: string | undefined;
  readonly logger: Logger;
}

export async function startManager(options: ManagerOptions): Promise<Pick<Listener, 'url' | 'close'>> {
  const { urls, host, port, advertise, logger } = options;
  const advertised = advertise === undefined ? undefined : checkUrl('manager: advertise', advertise);
  checkArgument('manager', 'port', port, wholeNumber(0, 65535));
  const { access, tls, credentials } = await resolveAccess('manager', options, host, [advertised]);
  let started = false;
  const { cluster, peers } = await reachCluster('manager', urls, credentials, (error) => {
    // Before the manager has started, a failure ends the start and is reported there, so it isn't logged
    // here.
    if (started) logPeerFailure(logger, error);
  });
  const service = {
    welcome: () => ({ partition: null, peers: [...peers], history: 'none' }),
    accept: (_key: string, replies: ReplySink) => coordinating(cluster, replies, logger),
  };
  const listener = await listen({ host, port, service, logger, access, tls }).catch(
    async (error: unknown) => {
      await cluster.close();
      throw error;
    },
  );

  started = true;

  const announcedOn = new WeakSet<Connection>();
  const announce = async (partition: number): Promise<void> => {
    const { connection } = cluster.session(partition);
    if (announcedOn.has(connection)) return;
    announcedOn.add(connection);
    await cluster
      .ask(partition, AnnounceManager, { url: advertised ?? listener.url })
      .catch((error: unknown) => {
        if (!cluster.closed)
          logger.warn({ partition, error: messageOf(error) }, 'could not announce itself to a partition');
      });
  };
  await Promise.all(cluster.all.map(announce));
  const timer = setInterval(
    () => cluster.all.forEach((partition) => void announce(partition)),
    ANNOUNCE_EVERY_MS,
  );

  return {
    url: listener.url,
    async close() {
      clearInterval(timer);
      await Promise.all([listener.close(), cluster.close()]);
    },
  };
}

/**
 * Serves one client's commits. A commit goes on when its client has gone, and the home decides whether it
 * still counts.
 */
function coordinating(cluster: Cluster, replies: ReplySink, logger: Logger): Endpoint {
  return {
    handle(callId, kind, args) {
      const plan = args as CommitPlan;
      if (
        kind !== Coordinate ||
        [plan.home.partition, ...plan.others].some((partition) => partition >= cluster.all.length)
      ) {
        const error = new SpaceError(
          'PROTOCOL_ERROR',
          "A manager only coordinates commits, on its own cluster's partitions.",
        );
        return callId === 0 ? undefined : replies.reject(callId, error);
      }
      coordinate(cluster, plan, 'first').then(
        (report) => replies.resolve(callId, Coordinate.result.pack(report)),
        (error: SpaceError) => {
          logger.warn({ error: error.message }, 'could not finish a commit');
          replies.reject(callId, error);
        },
      );
    },
    close() {},
  };
}
