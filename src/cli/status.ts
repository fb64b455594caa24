import type { Command } from 'commander';
import { SpaceError, messageOf } from '../../space/model/errors.js';
import type { CopyPosition } from '../../space/protocol/replication-messages.js';
import { Status } from '../../space/protocol/session-messages.js';
import { credentialsFrom } from '../options/access-options.js';
import { reachCluster } from '../platform/reach-cluster.js';
import { type AccessFlags, accessFlags } from './flags/access.js';
import { flag, list } from './flags/flags.js';
import { table } from './io/table.js';

/** `primary` and `entries` are null for a partition that doesn't answer. */
interface PartitionStatus {
  index: number;
  primary: string | null;
  backups: string[];
  entries: number | null;
}

/** A node of a partition that waits for an operator to choose its primary. */
interface Candidate extends CopyPosition {
  partition: number;
}

export function addStatus(program: Command): void {
  accessFlags(program.command('status'))
    .description("show a cluster's partitions and managers; fails if a partition doesn't answer")
    .addOption(flag('--url <urls>', 'any node of the cluster').argParser(list).makeOptionMandatory())
    .addOption(flag('--json', 'print one JSON object'))
    .action(status);
}

async function status({ url, json, ...access }: { url: string[]; json?: true } & AccessFlags): Promise<void> {
  const { cluster, urls, peers, directory } = await reachCluster(
    'status',
    url,
    await credentialsFrom('status', access),
  );
  const answers = await Promise.allSettled(cluster.all.map((index) => cluster.ask(index, Status, {})));
  await cluster.close();

  const partitions = answers.map((answer, index): PartitionStatus => {
    const view = directory?.view?.partitions[index];
    const backups = view?.backups ?? [];
    if (answer.status === 'rejected') return { index, primary: null, backups, entries: null };
    const entries = answer.value.types.reduce((sum, type) => sum + type.entries, 0);
    return { index, primary: view ? view.primary : (peers[index] ?? urls[index]!), backups, entries };
  });
  const announced = answers.flatMap((answer) => (answer.status === 'fulfilled' ? answer.value.managers : []));
  const managers = [...new Set(announced)].sort();
  const candidates = (directory?.view?.partitions ?? []).flatMap(({ positions = [] }, partition) =>
    positions.map((position): Candidate => ({ partition, ...position })),
  );
  if (json)
    console.log(JSON.stringify({ partitions, managers, ...(candidates.length > 0 && { candidates }) }));
  else console.log(describe(partitions, managers) + describeCandidates(candidates));

  const failures = answers.flatMap((answer, index) =>
    answer.status === 'rejected' ? `Partition ${index}: ${messageOf(answer.reason)}` : [],
  );
  if (failures.length > 0) throw new SpaceError('UNAVAILABLE', failures.join(' '));
}

function describeCandidates(candidates: readonly Candidate[]): string {
  if (candidates.length === 0) return '';
  const rows = candidates.map(({ partition, url, epoch, batch }) => [
    `partition ${partition}`,
    url,
    epoch,
    batch,
  ]);
  return `\n\n${table([['could be promoted', 'url', 'epoch', 'batch'], ...rows])}`;
}

function describe(partitions: readonly PartitionStatus[], managers: readonly string[]): string {
  return table([
    ['node', 'url', 'entries'],
    ...partitions.flatMap(({ index, primary, backups, entries }) => [
      [`partition ${index}`, primary ?? 'unreachable', entries ?? ''],
      ...backups.map((url) => ['  backup', url, '']),
    ]),
    ...managers.map((url) => ['manager', url, '']),
  ]);
}
