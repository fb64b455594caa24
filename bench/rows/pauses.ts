/** These rows measure how long a node keeps a bystander waiting during long work. Each kind of work is a contender. */
import { setTimeout as sleep } from 'node:timers/promises';
import type { Contender } from '../measure/contender.js';
import type { Context } from '../measure/context.js';
import type { RowDefinition, SetUp } from '../measure/row.js';
import type { Sample } from '../measure/sample.js';
import { startEtcd } from '../servers/etcd.js';
import { FAILOVER_TIMEOUT_MS, primaryOnceInSync, startReplicas } from '../servers/replicated.js';
import { type RoleChanges, trackRoleChanges } from '../servers/role-changes.js';
import type { TuplegridServer } from '../servers/tuplegrid-server.js';
import { connectTo, remoteSpace } from '../servers/tuplegrid.js';
import { type Activity, type Bystander, startBystander } from '../workloads/bystander.js';
import { expectEqual } from '../workloads/expect.js';
import { type Bank, LONG_WORK, type LongWork, digestOf } from '../workloads/long-work.js';

const MAX_WAIT_MS = 50;
/** A node may go on with some work after it has answered, so the bystander's waits count for this much longer. */
const AFTERMATH_MS = 3000;
/** This contender comes last. It covers the whole run, including what comes between the kinds of work. */
const OVERALL = 'overall';

interface Nodes {
  readonly servers: TuplegridServer[];
  /** Only a replicated partition has this. It counts the changes since it was last called. */
  readonly roleChanges?: () => Promise<RoleChanges>;
}

/** The nodes, the accounts and the bystander, which all the contenders of a row share. */
class Scene {
  readonly #overall: Sample = {};
  #failure: string | undefined;

  constructor(
    readonly nodes: Nodes,
    readonly bank: Bank,
    readonly bystander: Bystander,
  ) {}

  static async open(context: Context, nodes: Nodes, count: number): Promise<Scene> {
    const urls = nodes.servers.map(({ url }) => url);
    const { space } = await connectTo(context, nodes.servers, { connectTimeout: FAILOVER_TIMEOUT_MS });
    const bystander = await startBystander(context, { urls, accounts: count });
    return new Scene(nodes, { context, space, urls, count, raised: 0 }, bystander);
  }

  async contenderFor({ prepare, readOnly }: LongWork): Promise<Contender> {
    const work = await prepare(this.bank);
    let outcome: Promise<unknown>;
    return {
      servers: this.nodes.servers,
      sample: async () => {
        await this.#lap(readOnly ? 'accounts' : 'notes');
        const start = performance.now();
        // A failure is left to the check, since the figures may show its cause.
        await Promise.allSettled([(outcome = work.run())]);
        const workMs = performance.now() - start;
        await sleep(this.bank.context.size(AFTERMATH_MS));
        return { workMs, ...(await this.#lap('notes')) };
      },
      check: async () => {
        await outcome;
        this.#checkBystander();
        await work.check?.();
      },
    };
  }

  overall(): Contender {
    return {
      servers: [],
      sample: async () => {
        await this.#lap('idle');
        return this.#overall;
      },
      check: async () => {
        this.#checkBystander();
        if (this.nodes.roleChanges) await this.#compareCopies();
      },
    };
  }

  /** Checks that the backup has the primary's entries, and restores the pair. None of that counts in the figures. */
  async checkBackup(): Promise<void> {
    const { servers, roleChanges } = this.nodes;
    await this.#lap('idle');
    const killed = await this.#compareCopies();
    servers[servers.indexOf(killed)] = await killed.restart();
    await primaryOnceInSync(servers);
    // The bystander finds the new primary with one round of calls.
    await this.bystander('notes');
    await this.bystander('notes');
    await roleChanges?.();
  }

  /** Kills the primary and returns it. Rejects unless the backup that takes over gives the same answers. */
  async #compareCopies(): Promise<TuplegridServer> {
    const primary = await primaryOnceInSync(this.nodes.servers);
    const expected = await digestOf(this.bank.space);
    await primary.kill();
    await primaryOnceInSync(this.nodes.servers.filter((server) => server !== primary));
    expectEqual(await digestOf(this.bank.space), expected, "the backup's entries");
    return primary;
  }

  /** Gives the bystander its next activity, and returns the figures since the last lap. */
  async #lap(next: Activity): Promise<Sample> {
    const { waitMs, failure } = await this.bystander(next);
    this.#failure ??= failure;
    const overall = this.#overall;
    overall.waitMs = Math.max(overall.waitMs ?? 0, waitMs);
    const changes = await this.nodes.roleChanges?.();
    if (changes) {
      overall.newEpochs = (overall.newEpochs ?? 0) + changes.newEpochs;
      overall.syncLosses = (overall.syncLosses ?? 0) + changes.syncLosses;
    }
    return { waitMs, ...changes };
  }

  #checkBystander(): void {
    if (this.#failure !== undefined) throw new Error(`a call of the bystander failed: ${this.#failure}`);
  }
}

function stagesOn(start: (context: Context) => Promise<Nodes>, entries: number): Record<string, SetUp> {
  // A row has a process of its own, so its first contender opens the scene for all.
  let opened: Promise<Scene> | undefined;
  const sceneOf = (context: Context) =>
    (opened ??= start(context).then((nodes) => Scene.open(context, nodes, context.size(entries))));
  const stages: Record<string, SetUp> = {};
  for (const [name, work] of Object.entries(LONG_WORK))
    stages[name] = async (context) => {
      const scene = await sceneOf(context);
      // Once the accounts are cleared, the copies would agree whatever the backup had missed.
      if (work === LONG_WORK.clear && scene.nodes.roleChanges) await scene.checkBackup();
      return scene.contenderFor(work);
    };
  return { ...stages, [OVERALL]: async (context) => (await sceneOf(context)).overall() };
}

async function oneNode(context: Context): Promise<Nodes> {
  return { servers: [...(await remoteSpace(context)).servers] };
}

async function primaryAndBackup(context: Context): Promise<Nodes> {
  const etcd = await startEtcd(context);
  const servers = await startReplicas(context, { backups: 1, etcd });
  return { servers, roleChanges: await trackRoleChanges(context, etcd) };
}

export const pauseRows: readonly RowDefinition[] = [
  {
    name: 'pauses',
    title: "a bystander's longest wait during long work on 10,000,000 entries",
    figure: 'waitMs',
    staged: true,
    contenders: stagesOn(oneNode, 10_000_000),
    targets: [...Object.keys(LONG_WORK), OVERALL].map((of) => ({ of, atMost: MAX_WAIT_MS })),
  },
  {
    name: 'pauses-replicated',
    title: 'changes of role during long work on 2,000,000 entries with one backup',
    figure: 'waitMs',
    staged: true,
    contenders: stagesOn(primaryAndBackup, 2_000_000),
    targets: [
      { of: OVERALL, figure: 'newEpochs', atMost: 0 },
      { of: OVERALL, figure: 'syncLosses', atMost: 0 },
      { of: OVERALL },
    ],
  },
];
