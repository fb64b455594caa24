import { SpaceError } from '../../space/model/errors.js';
import type { Connection } from '../../space/protocol/connection.js';
import type { Welcome } from '../../space/protocol/handshake.js';
import { type ClusterView, WatchCluster } from '../../space/protocol/replication-messages.js';
import { URL_SOURCES } from './dial.js';
import type { Directory } from './directory.js';
import type { Dialler } from './discovery.js';
import { SocketConnection } from './socket-connection.js';
import { ReconnectingLink } from './socket-link.js';

/** The link to whichever node is a partition's primary. While there is none, calls wait for up to the connect timeout. */
export class PrimaryLink extends ReconnectingLink {
  readonly #dialler: Dialler;
  readonly #directory: Directory;
  readonly #partition: number;
  /** The epoch of the primary that the current connection reached. */
  #epoch = Infinity;

  constructor(dialler: Dialler, directory: Directory, partition: number) {
    super(undefined);
    this.#dialler = dialler;
    this.#directory = directory;
    this.#partition = partition;
    directory.listeners.add(this.#viewChanged);
  }

  override async close(error: SpaceError): Promise<void> {
    this.#directory.listeners.delete(this.#viewChanged);
    await Promise.all([super.close(error), this.#directory.close()]);
  }

  protected open(): SocketConnection {
    const [directory, partition] = [this.#directory, this.#partition];
    const own = () => directory.view?.partitions[partition];
    this.#epoch = Infinity;
    const connection = new SocketConnection({
      ...this.#dialler,
      url: `partition ${partition}`,
      source: URL_SOURCES.advertised,
      redialMs: Infinity,
      verify: (welcome) => this.#verify(welcome),
      finder: {
        url: () => own()?.primary ?? undefined,
        trouble: () => directory.troubleOf(partition),
        missed: () => directory.inquire(partition),
      },
    });
    connection.frameBytes = directory.frameBytes ?? connection.frameBytes;
    connection.ready.then(
      () => this.#watch(connection),
      () => {},
    );
    return connection;
  }

  #verify(welcome: Welcome): void {
    const { partition, replica, frameBytes } = welcome;
    this.#directory.noteWelcome(welcome);
    const { id, partitions } = this.#directory.view!;
    if (
      partition !== this.#partition ||
      replica?.view.id !== id ||
      (replica.epoch ?? -1) < partitions[partition]!.epoch
    ) {
      throw new SpaceError(
        'UNAVAILABLE',
        "its last known primary has lost the role, or can't reach a quorum of etcd",
      );
    }
    this.#epoch = replica.epoch!;
    this.#directory.frameBytes = frameBytes;
  }

  #watch(connection: Connection): void {
    const resolve = (view: ClusterView): void => {
      this.#directory.learn(view);
      this.#watch(connection);
    };
    connection.send(WatchCluster, { revision: this.#directory.view!.revision }, { resolve, reject() {} });
  }

  /**
   * Drops the connection once its primary has a successor, because a primary that is frozen or cut off
   * doesn't hang up.
   */
  readonly #viewChanged = ({ partitions }: ClusterView): void => {
    if ((partitions[this.#partition]?.epoch ?? 0) > this.#epoch)
      this.current?.abandon('another node has become the primary');
  };
}
