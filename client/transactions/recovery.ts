/** How a durable participant learns, after a crash, what became of the transactions that it had prepared. */
import { type Outcome, SpaceError, show } from '../../space/model/errors.js';
import { Held, Inquire, Release } from '../../space/protocol/transaction-messages.js';
import { askWithFailover } from '../calls/failover.js';
import type { Cluster } from '../cluster/cluster.js';

export interface RecoveryKey {
  readonly home: number;
  readonly history: string;
  readonly xid: string;
  readonly hold: string;
}

const RECOVERY_KEY =
  /^tuplegrid:(?<home>\d{1,4}):(?<history>[\w-]{1,64}):(?<xid>[\w-]{1,64}):(?<hold>[\w:-]{1,128})$/;

/** Other systems store these, so the format is frozen. */
export function writeRecoveryKey({ home, history, xid, hold }: RecoveryKey): string {
  return `tuplegrid:${home}:${history}:${xid}:${hold}`;
}

function readRecoveryKey(call: string, key: unknown): RecoveryKey {
  const parts = typeof key === 'string' ? RECOVERY_KEY.exec(key)?.groups : undefined;
  if (parts) return { home: Number(parts.home), history: parts.history!, xid: parts.xid!, hold: parts.hold! };
  throw new SpaceError('INVALID_ARGUMENT', `${call}: ${show(key)} is not a key from tx.recoveryKey().`);
}

export async function recover(cluster: Cluster, key: unknown): Promise<Outcome> {
  const { home, history, xid } = readRecoveryKey('recover', key);
  return home < cluster.all.length
    ? (await askWithFailover(cluster, home, Inquire, { xid, history })).outcome
    : 'unknown';
}

export async function acknowledge(cluster: Cluster, key: unknown): Promise<void> {
  const { home, xid, hold } = readRecoveryKey('acknowledge', key);
  if (home < cluster.all.length) await askWithFailover(cluster, home, Release, { xid, hold });
}

export async function unacknowledged(cluster: Cluster): Promise<string[]> {
  const held = await Promise.all(cluster.all.map((home) => askWithFailover(cluster, home, Held, {})));
  return held.flatMap((holds, home) =>
    holds.map(({ xid, history, hold }) => writeRecoveryKey({ home, history, xid, hold })),
  );
}
