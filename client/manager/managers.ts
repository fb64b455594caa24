/** The standalone transaction managers that a client may hand its commits to. */
import { SpaceError } from '../../space/model/errors.js';
import { within } from '../../space/model/runtime.js';
import { type Connection, wasAccepted } from '../../space/protocol/connection.js';
import { Status } from '../../space/protocol/session-messages.js';
import type { Cluster } from '../cluster/cluster.js';
import type { SocketConnection } from '../connections/socket-connection.js';

/** How often, while commits are being made, the list is refreshed and lost managers are dialled again. */
const REFRESH_MS = 1000;
const PASS_OVER_MS = 5000;

export class Managers {
  readonly #cluster: Cluster;
  readonly #fixedUrl: string | undefined;
  readonly #dial: (url: string) => SocketConnection;
  readonly #connections = new Map<string, SocketConnection>();
  readonly #passedOverUntil = new WeakMap<Connection, number>();
  #refreshedAt = 0;
  #turn = 0;

  /** Without `fixedUrl` it uses the managers that have announced themselves to the cluster. */
  constructor(cluster: Cluster, fixedUrl: string | undefined, dial: (url: string) => SocketConnection) {
    this.#cluster = cluster;
    this.#fixedUrl = fixedUrl;
    this.#dial = dial;
  }

  /** It fails if a manager that was named can't be reached. Discovered ones are optional. */
  async start(): Promise<void> {
    await this.#refresh();
    const ready = [...this.#connections.values()].map((connection) => connection.ready);
    if (this.#fixedUrl) await ready[0];
    else await within(this.#cluster.runtime, REFRESH_MS, Promise.allSettled(ready));
  }

  /** Gives a live manager. If there is none, the client coordinates by itself: a commit never waits for one. */
  pick(): Connection | undefined {
    const now = this.#cluster.runtime.now();
    if (now - this.#refreshedAt >= REFRESH_MS) void this.#refresh();
    const live = [...this.#connections.values()].filter(
      (manager) =>
        !manager.closed && wasAccepted(manager) && (this.#passedOverUntil.get(manager) ?? 0) <= now,
    );
    return live[this.#turn++ % live.length];
  }

  /** Gives a manager no new commits for a while, so that a retry doesn't fail in the same way. */
  passOver(connection: Connection): void {
    this.#passedOverUntil.set(connection, this.#cluster.runtime.now() + PASS_OVER_MS);
  }

  /** Hangs up on a manager that gave no outcome. It is used again once it answers a new connection. */
  drop(connection: Connection): void {
    const error = new SpaceError('UNAVAILABLE', 'The transaction manager has stopped answering.');
    for (const known of this.#connections.values()) if (known === connection) void known.close(error);
  }

  async close(error: SpaceError): Promise<void> {
    await Promise.all([...this.#connections.values()].map((connection) => connection.close(error)));
  }

  async #refresh(): Promise<void> {
    const cluster = this.#cluster;
    this.#refreshedAt = cluster.runtime.now();
    const announced = (partition: number): Promise<string[]> =>
      cluster.ask(partition, Status, {}).then(({ managers }) => managers);
    const urls = this.#fixedUrl
      ? [this.#fixedUrl]
      : await Promise.any(cluster.all.map(announced)).catch(() => []);
    if (cluster.closed) return;
    for (const [url, { closed }] of this.#connections) if (closed) this.#connections.delete(url);
    for (const url of urls)
      if (!this.#connections.has(url) && /^wss?:/.test(url) && URL.canParse(url))
        this.#connections.set(url, this.#dial(url));
  }
}
