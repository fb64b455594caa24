import { Cluster } from '../../client/cluster/cluster.js';
import { DirectLink } from '../../client/connections/direct-link.js';
import { DEFAULT_LOCK_TIMEOUT_MS, Handle, KEY_LENGTH } from '../../client/handle/handle.js';
import { Space } from '../../client/api/space.js';
import { Budget } from '../../space/engine/limits/budget.js';
import { inDirectory, openDurable } from '../../space/log/data-directory.js';
import { SpaceError, messageOf } from '../../space/model/errors.js';
import { type Limits, toLimits } from '../../space/model/limits.js';
import { OBJECT, TIMEOUT, checkOptions, wholeNumber } from '../../space/model/options.js';
import { SLOTS } from '../../space/model/routing.js';
import { systemRuntime } from '../../space/model/runtime.js';
import { MemoryGauge } from '../../space/server/memory-gauge.js';
import { Partition } from '../../space/partition/partition.js';
import { warningLogger } from '../platform/logging.js';
import { STORAGE_OPTIONS, type StorageOptions, syncModeOf } from '../options/storage-options.js';

export interface OpenOptions extends StorageOptions {
  readonly limits?: Partial<Limits>;
  /** How many engines run in this process, behind the same routing and two-phase commit as a cluster; 1 by default. */
  readonly partitions?: number;
  /** How long calls wait for locks, unless they are given a `timeout`; 5,000 by default. */
  readonly lockTimeout?: number;
}

const OPTIONS = {
  ...STORAGE_OPTIONS,
  limits: OBJECT,
  partitions: wholeNumber(1, SLOTS),
  lockTimeout: TIMEOUT,
};

/** Opens a space in this process. */
export async function openSpace(options: OpenOptions = {}): Promise<Space> {
  checkOptions('openSpace', options, OPTIONS);
  const { partitions: count = 1, lockTimeout = DEFAULT_LOCK_TIMEOUT_MS } = options;
  const sync = syncModeOf('openSpace', options);
  const limits = toLimits('openSpace', options.limits);
  const budget = new Budget(limits, new MemoryGauge(limits.memoryBytes));
  const runtime = systemRuntime;
  const logger = warningLogger();
  const key = runtime.randomId(KEY_LENGTH);
  const linkAll = (caller: string): DirectLink[] =>
    Array.from({ length: count }, (_, index) => new DirectLink(caller, () => partitions[index]!));
  const peers = linkAll(runtime.randomId(KEY_LENGTH));
  const cluster = new Cluster(linkAll(key), runtime);
  const partitions: Partition[] = peers.map(
    (_, index) => new Partition({ index, peers, runtime, logger, budget, crashed }),
  );
  const handle = new Handle({ cluster, key, managers: undefined, lockTimeoutMs: lockTimeout, outageMs: 0 });

  function crashed(cause: unknown): void {
    const message = `The space has stopped, because of a bug in Tuplegrid: ${messageOf(cause)}`;
    void cluster.close(new SpaceError('UNAVAILABLE', message, { cause, retryable: false }));
    handle.report(cause);
  }

  const stopAll = (): void => partitions.forEach((partition) => partition.close());
  if (options.data === undefined) return new Space(handle, async () => stopAll());
  try {
    const directory = await inDirectory(options.data, { sync, runtime, logger }, (storageContext) =>
      openDurable(storageContext, partitions),
    );
    return new Space(handle, () => directory.close());
  } catch (error) {
    stopAll();
    throw error;
  }
}
