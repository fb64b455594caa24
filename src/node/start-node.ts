import { Cluster } from '../../client/cluster/cluster.js';
import { DEFAULT_CONNECT_TIMEOUT_MS } from '../../client/api/connect.js';
import { URL_SOURCES } from '../../client/connections/dial.js';
import { DEFAULT_LOCK_TIMEOUT_MS, Handle, KEY_LENGTH } from '../../client/handle/handle.js';
import { Space } from '../../client/api/space.js';
import { Budget } from '../../space/engine/limits/budget.js';
import { toLimits } from '../../space/model/limits.js';
import { systemRuntime as runtime } from '../../space/model/runtime.js';
import type { Link } from '../../space/protocol/connection.js';
import { type Listener, listen } from '../../space/server/listener.js';
import type { Logger } from '../../space/model/logger.js';
import { MemoryGauge } from '../../space/server/memory-gauge.js';
import type { Service } from '../../space/server/socket-session.js';
import { resolveAccess } from '../options/access-options.js';
import { logPeerFailure } from '../platform/logging.js';
import { nodeDialler } from '../platform/reach-cluster.js';
import { startFixed } from './fixed-node.js';
import type { NodeContext } from './node.js';
import { DEFAULT_HOST, type ServeOptions, checkServeOptions } from './options.js';

export interface Server extends AsyncDisposable {
  readonly url: string;
  /** A handle on the whole space. Unless the node is replicated, it reaches this node's partition without a socket. */
  readonly space: Space;
  /** Stops the node. A primary first hands its role over to a backup. */
  close(): Promise<void>;
}

export interface NodeHooks {
  readonly logger: Logger;
  /** Called when the node has stopped by itself, and has logged why. */
  stopped(): void;
}

export async function startNode(given: ServeOptions, { logger, stopped }: NodeHooks): Promise<Server> {
  const options = checkServeOptions(given);
  const { host = DEFAULT_HOST, advertise, peers, partition = 0 } = options;
  const limits = toLimits('serve', options.limits);
  const { access, tls, credentials } = await resolveAccess('serve', options, host, [
    advertise,
    peers?.[partition],
  ]);
  const budget = new Budget(limits, new MemoryGauge(limits.memoryBytes));
  // The import is dynamic, so that a program that starts no node loads nothing of HTTP or metrics.
  const api = new (await import('./http-api.js')).NodeApi({ access, budget, logger });
  let served!: { service: Service; listener: Listener };
  let failed = (): void => {};
  const context: NodeContext = {
    options,
    logger,
    budget,
    dialler: (key) => ({
      ...nodeDialler(credentials, key),
      source: options.etcd ? URL_SOURCES.advertised : URL_SOURCES.peers,
      failed: (error) => logPeerFailure(logger, error),
    }),
    async listen(service, port) {
      const serving = { service: api.meter.wrap(service), http: api.handler };
      served = { service, listener: await listen({ host, port, logger, access, limits, tls, ...serving }) };
      return served.listener;
    },
    failed(error) {
      logger.error({ error: error instanceof Error ? error.stack : error }, "stopping: the node can't go on");
      failed();
    },
  };
  // Without etcd nothing of replication is loaded.
  const node = await (options.etcd
    ? (await import('./replicated-node.js')).startReplicated(context)
    : startFixed(context, (own) => api.meter.wrapLocal(own)));

  const open = (adapt: (link: Link) => Link, { borrowsResults = false } = {}): Space => {
    const key = runtime.randomId(KEY_LENGTH);
    const replicated = options.etcd !== undefined;
    const handle = new Handle({
      cluster: new Cluster(node.links(key).map(adapt), runtime, { replicated }),
      key,
      managers: undefined,
      lockTimeoutMs: options.lockTimeout ?? DEFAULT_LOCK_TIMEOUT_MS,
      outageMs: DEFAULT_CONNECT_TIMEOUT_MS,
      borrowsResults,
    });
    return new Space(handle, async () => {});
  };
  const space = open((link) => link);
  api.start(
    {
      url: advertise ?? peers?.[partition] ?? node.url,
      partition: node.partition,
      isMember: node.isMember,
      welcome: () => served.service.welcome(),
      connections: () => served.listener.connections,
    },
    (adapt) => open(adapt, { borrowsResults: true }),
  );
  let closing: Promise<void> | undefined;
  const close = (): Promise<void> =>
    (closing ??= Promise.all([api.close(), space.close()]).then(() => node.close()));
  failed = () => void close().then(stopped, stopped);
  return { url: node.url, space, close, [Symbol.asyncDispose]: close };
}
