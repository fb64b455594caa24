/**
 * What a caller knows of a replicated cluster's nodes. The caller needs no access to etcd: every node passes
 * on what it has read there, in its handshake and whenever that changes. When a primary doesn't answer, other
 * nodes are asked.
 */
import { SpaceError, closedError } from '../../space/model/errors.js';
import type { Welcome } from '../../space/protocol/handshake.js';
import type { ClusterView } from '../../space/protocol/replication-messages.js';
import { URL_SOURCES } from './dial.js';
import type { Dialler } from './discovery.js';
import { SocketConnection } from './socket-connection.js';

/** The nodes are asked about one partition no more often than this. */
const ASK_EVERY_MS = 100;
/** What a node has said of its trouble with etcd is believed for this long. */
const PROBLEM_MS = 1500;

export class Directory {
  view: ClusterView | undefined;
  /**
   * The frame limit that a node last stated. Calls are split to fit it until the next primary states its own.
   */
  frameBytes: number | undefined;
  readonly listeners = new Set<(view: ClusterView) => void>();
  readonly #dialler: Dialler;
  readonly #seeds: readonly string[];
  readonly #asking = new Map<string, SocketConnection>();
  readonly #askedAt = new Map<number, number>();
  readonly #problems = new Map<number, { problem: string; at: number }>();
  #turn = 0;

  constructor(dialler: Dialler, seeds: readonly string[]) {
    this.#dialler = dialler;
    this.#seeds = seeds;
  }

  /** Adopts a view if it is later than the known one. A view of another cluster is ignored. */
  learn(view: ClusterView): void {
    const known = this.view;
    if (known && (view.id !== known.id || view.revision <= known.revision)) return;
    this.view = view;
    for (const listener of [...this.listeners]) listener(view);
  }

  /** Notes the view in a node's handshake, and any problem that the node reports with etcd. */
  noteWelcome({ partition, replica }: Welcome): void {
    if (!replica) return;
    this.learn(replica.view);
    if (partition !== null && replica.problem !== undefined && replica.view.id === this.view?.id)
      this.#problems.set(partition, { problem: replica.problem, at: this.#dialler.runtime.now() });
  }

  /** Why a partition has no primary that serves, if a node has said. */
  troubleOf(partition: number): string | undefined {
    const { problem, at = -Infinity } = this.#problems.get(partition) ?? {};
    const recent = this.#dialler.runtime.now() - at < PROBLEM_MS;
    const trouble = this.view?.partitions[partition]?.trouble;
    return (
      trouble ??
      (recent ? `it has no primary that serves, and one of its nodes says that ${problem}` : undefined)
    );
  }

  /**
   * Like `learn`, but also accepts a view with another cluster id. A node calls this with the view that it
   * has read from etcd itself, where the cluster may have been set up afresh under a new id.
   */
  replace(view: ClusterView): void {
    if (view.id !== this.view?.id) this.view = undefined;
    this.learn(view);
  }

  /** Asks for a newer view: from all of the partition's own nodes, and from one more node, which rotates. */
  inquire(partition: number): void {
    const now = this.#dialler.runtime.now();
    if (now - (this.#askedAt.get(partition) ?? 0) < ASK_EVERY_MS) return;
    this.#askedAt.set(partition, now);
    const nodes = (this.view?.partitions ?? []).map(({ primary, backups, catchingUp }) =>
      [primary ?? [], backups, catchingUp].flat(),
    );
    const all = [...new Set([...nodes.flat(), ...this.#seeds])];
    for (const url of [...(nodes[partition] ?? []), all[this.#turn++ % all.length]])
      if (url !== undefined) this.#ask(url);
  }

  async close(): Promise<void> {
    await Promise.all([...this.#asking.values()].map((connection) => connection.close(closedError())));
  }

  #ask(url: string): void {
    if (this.#asking.has(url)) return;
    // The handshake has all that is needed, so this end then drops the connection by throwing.
    const verify = (welcome: Welcome): never => {
      this.noteWelcome(welcome);
      throw ANSWERED;
    };
    const source = this.#seeds.includes(url) ? this.#dialler.source : URL_SOURCES.advertised;
    const connection = new SocketConnection({ ...this.#dialler, url, source, redialMs: 0, verify });
    this.#asking.set(url, connection);
    connection.ready.catch(() => this.#asking.delete(url));
  }
}

const ANSWERED = new SpaceError('CLOSED', 'The node has answered.');
