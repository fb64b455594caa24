/** Gathers from all partitions what some transactions are waiting for. */
import type { Engine } from '../engine/engine.js';
import type { Dependency } from '../engine/locks/deadlock.js';
import { reportWaits } from '../engine/scheduler/wait-reports.js';
import { type Runtime, within } from '../model/runtime.js';
import { type Link, ask, wasAccepted } from '../protocol/connection.js';
import type { ResultOf } from '../protocol/message.js';
import { Waits, WaitsOf } from '../protocol/transaction-messages.js';

/** A partition that doesn't answer must not hold up a deadlock among the others. */
const ANSWER_TIMEOUT_MS = 250;

type WaitsData = ResultOf<typeof WaitsOf>;

export interface ClusterWait extends Dependency {
  readonly partition: number;
  /** The waiting call's sequence number on that partition. */
  readonly seq: number;
  /** Which call of `gather` reported this wait. Later calls have higher numbers. */
  readonly round: number;
}

export interface ClusterWaitsOptions {
  readonly engine: Engine;
  readonly index: number;
  readonly peers: readonly Link[];
  readonly runtime: Runtime;
}

export class ClusterWaits {
  readonly #options: ClusterWaitsOptions;
  /** The partitions that have yet to answer a request. Each is sent only one request at a time. */
  readonly #asking = new Set<number>();
  /** The partitions whose last request failed. They are still asked, but their answers aren't waited for. */
  readonly #away = new Set<number>();
  #round = 0;

  constructor(options: ClusterWaitsOptions) {
    this.#options = options;
  }

  async gather(xids: string[]): Promise<ClusterWait[]> {
    const { engine, index, peers, runtime } = this.#options;
    const reports = new Map<number, WaitsData>();
    const answers = peers.flatMap((_, partition) => {
      if (partition === index || this.#asking.has(partition)) return [];
      const awaited = !this.#away.has(partition);
      const answer = this.#ask(partition, xids).then((report) => report && reports.set(partition, report));
      return awaited ? [answer] : [];
    });
    await within(runtime, ANSWER_TIMEOUT_MS, Promise.all(answers));
    const asked = xids.map((xid) => engine.transactions.open.get(xid));
    reports.set(index, reportWaits(asked, engine.scheduler.inTransactions));
    const round = ++this.#round;
    return [...reports].flatMap(([partition, { waits, holderLists }]) =>
      waits.map(({ xid, age, seq, kind, holderList }) => ({
        xid,
        age,
        kind,
        holders: holderLists[holderList]!,
        partition,
        seq,
        round,
      })),
    );
  }

  async #ask(partition: number, xids: string[]): Promise<WaitsData | undefined> {
    const connection = this.#options.peers[partition]!.connection();
    this.#asking.add(partition);
    try {
      let report: WaitsData;
      // Until a node has accepted the connection its version is unknown, and it is assumed to be recent.
      if (!wasAccepted(connection) || connection.minor >= WaitsOf.since) {
        report = await ask(connection, WaitsOf, { xids });
      } else {
        const edges = await ask(connection, Waits, {});
        report = {
          waits: edges.map(({ xid, age, seq, kind }, holderList) => ({ xid, age, seq, kind, holderList })),
          holderLists: edges.map(({ holder }) => [holder]),
        };
      }
      this.#away.delete(partition);
      return report;
    } catch {
      return void this.#away.add(partition);
    } finally {
      this.#asking.delete(partition);
    }
  }
}

/**
 * Returns the waits that two results of `gather` agree on, each with the holders that it had in both. A
 * transaction's `any` waits count only if none of them has appeared, ended or changed in between.
 */
export function inBoth(first: readonly ClusterWait[], second: readonly ClusterWait[]): ClusterWait[] {
  const identity = ({ partition, seq, xid, kind }: ClusterWait): string =>
    `${partition} ${seq} ${xid} ${kind}`;
  const byCall = (waits: readonly ClusterWait[]): Map<string, ClusterWait[]> => {
    const calls = new Map<string, ClusterWait[]>();
    for (const wait of waits) if (!calls.get(identity(wait))?.push(wait)) calls.set(identity(wait), [wait]);
    return calls;
  };
  const [earlier, later] = [byCall(first), byCall(second)];
  const shared = new SharedHolders();
  const unsettled = new Set<string>();
  const agreed: ClusterWait[] = [];
  for (const call of new Set([...earlier.keys(), ...later.keys()])) {
    const [before = [], after = []] = [earlier.get(call), later.get(call)];
    const wait = (after[0] ?? before[0])!;
    const [was, is] = [holdersOf(before), holdersOf(after)];
    const holders = shared.of(was, is);
    if (wait.kind === 'any' && holders.length < Math.max(was.length, is.length)) unsettled.add(wait.xid);
    if (holders.length > 0) agreed.push({ ...wait, holders });
  }
  return agreed.filter(({ xid, kind }) => kind !== 'any' || !unsettled.has(xid));
}

function holdersOf(waits: readonly ClusterWait[]): readonly string[] {
  return waits.length === 1 ? waits[0]!.holders : [...new Set(waits.flatMap(({ holders }) => holders))];
}

/**
 * Intersects lists of holders. Many waits share the same two lists, so the result is cached and shared too.
 */
class SharedHolders {
  readonly #results = new Map<readonly string[], { second: readonly string[]; both: string[] }>();

  of(first: readonly string[], second: readonly string[]): readonly string[] {
    const known = this.#results.get(first);
    if (known?.second === second) return known.both;
    const inFirst = new Set(first);
    const both = second.filter((xid) => inFirst.has(xid));
    this.#results.set(first, { second, both });
    return both;
  }
}
