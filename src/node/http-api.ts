/** All that a node serves over HTTP, put together. */
import type { Space } from '../../client/api/space.js';
import type { Budget } from '../../space/engine/limits/budget.js';
import { SpaceError } from '../../space/model/errors.js';
import type { Logger } from '../../space/model/logger.js';
import type { Link } from '../../space/protocol/connection.js';
import type { Access, Grant } from '../../space/server/access.js';
import type { RequestHandler } from '../../space/server/listener.js';
import { consolePages } from '../console/pages.js';
import { BodyReader } from '../http/body.js';
import { httpHandler } from '../http/handler.js';
import { HeldTransactions } from '../http/held-transactions.js';
import { Meter } from '../http/meter.js';
import { Metrics } from '../http/metrics.js';
import type { NodeState } from '../http/node-state.js';
import { describeApi } from '../http/openapi.js';
import { readOnlyLink } from '../http/read-only-link.js';
import type { Route } from '../http/route.js';
import { clusterRoute } from '../http/routes/cluster.js';
import { entryRoutes } from '../http/routes/entries.js';
import { monitoringRoutes } from '../http/routes/monitoring.js';
import { transactionRoutes } from '../http/routes/transactions.js';
import { TYPE_ROUTES } from '../http/routes/types.js';

/** Opens a new handle on the whole space. Its results may be the partition's own entries, and must not be changed. */
type Opener = (adapt: (link: Link) => Link) => Space;

export class NodeApi {
  readonly meter = new Meter();
  readonly handler: RequestHandler;
  /**
   * One handle for each grant, opened on first use. The node's own `space` isn't used, since its program may
   * close that.
   */
  readonly #spaces: Partial<Record<Grant, Space>> = {};
  #started: { node: NodeState; open: Opener } | undefined;
  #closed = false;

  constructor({ access, budget, logger }: { access: Access; budget: Budget; logger: Logger }) {
    const held = new HeldTransactions(budget.limits.transactions);
    const metrics = new Metrics(this.meter, budget, () => held.size);
    const node = (): NodeState => this.#running().node;
    const routes: Route[] = [
      ...TYPE_ROUTES,
      ...entryRoutes(held),
      ...transactionRoutes(held),
      clusterRoute(node),
      ...monitoringRoutes(node, metrics),
      {
        method: 'GET',
        path: '/v1/openapi.json',
        name: 'openapi',
        summary: 'This description',
        needs: 'nothing',
        gives: 'application/json',
        run: () => describeApi(routes),
      },
    ];
    this.handler = httpHandler({
      routes,
      pages: consolePages,
      access,
      logger,
      bodies: new BodyReader(budget),
      spaceFor: (grant) => this.#spaceFor(grant),
      answered: (route, status, code) => metrics.countHttp(route, status, code),
    });
  }

  /**
   * Starts serving. The port opens earlier, while the node joins its cluster, and until now calls get
   * `UNAVAILABLE`.
   */
  start(node: NodeState, open: Opener): void {
    this.#started = { node, open };
  }

  /** Ends the calls that are waiting, and aborts the transactions. */
  async close(): Promise<void> {
    this.#closed = true;
    await Promise.all(Object.values(this.#spaces).map((space) => space.close()));
  }

  #running(): { node: NodeState; open: Opener } {
    if (this.#started && !this.#closed) return this.#started;
    throw new SpaceError('UNAVAILABLE', `The node is ${this.#closed ? 'stopping' : 'starting'}.`);
  }

  #spaceFor(grant: Grant): Space {
    const { open } = this.#running();
    return (this.#spaces[grant] ??= open(grant === 'read' ? readOnlyLink : (link) => link));
  }
}
