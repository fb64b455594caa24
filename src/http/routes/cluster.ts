import type { Cluster } from '../../../client/cluster/cluster.js';
import { messageOf } from '../../../space/model/errors.js';
import { within } from '../../../space/model/runtime.js';
import { Status, type StatusData, Usage, type UsageData } from '../../../space/protocol/session-messages.js';
import { type NodeState, PROBE_TIMEOUT_MS, ROLES, roleOf } from '../node-state.js';
import type { Route } from '../route.js';
import { COUNT, MILLISECONDS, TEXT, about, among, listOf, orNull, record } from '../schemas.js';

const USAGE = record({
  since: about('When the primary started counting, in milliseconds since 1970.', COUNT),
  requests: about('Calls on entries, and commits.', COUNT),
  latency: about(
    'Of a sample of those. Each count is of the calls up to its bound and above the one before; the last has no bound.',
    record({ bounds: listOf(MILLISECONDS), counts: listOf(COUNT), sum: MILLISECONDS }),
  ),
});

const PARTITION = record({
  index: COUNT,
  primary: orNull(TEXT),
  backups: about('Those that are in sync.', listOf(TEXT)),
  catchingUp: listOf(TEXT),
  entries: orNull(COUNT),
  usage: orNull(USAGE),
  error: about("Why it doesn't answer. Then primary, entries and usage are null.", orNull(TEXT)),
});

export function clusterRoute(state: () => NodeState): Route {
  return {
    method: 'GET',
    path: '/v1/cluster',
    name: 'cluster',
    summary: 'The partitions and managers, and how busy each partition has been',
    needs: 'read',
    gives: {
      node: record({ url: TEXT, partition: COUNT, role: among(...ROLES), access: among('full', 'read') }),
      partitions: listOf(PARTITION),
      managers: listOf(TEXT),
    },
    async run({ space: { cluster }, grant }) {
      const node = state();
      const reports = await Promise.all(cluster.all.map((index) => reportOf(cluster, index)));
      const { peers, replica, partition } = node.welcome();
      const partitions = reports.map(({ status, usage = null, error }, index) => {
        const view = replica?.view.partitions[index];
        return {
          index,
          primary: !status ? null : view ? view.primary : (peers[index] ?? node.url),
          backups: view?.backups ?? [],
          catchingUp: view?.catchingUp ?? [],
          entries: status?.types.reduce((sum, { entries }) => sum + entries, 0) ?? null,
          usage,
          error: status ? null : (view?.trouble ?? error),
        };
      });
      return {
        node: { url: node.url, partition, role: roleOf(node), access: grant },
        partitions,
        managers: [...new Set(reports.flatMap(({ status }) => status?.managers ?? []))].sort(),
      };
    },
  };
}

interface Report {
  readonly status?: StatusData;
  readonly usage?: UsageData;
  readonly error?: string;
}

async function reportOf(cluster: Cluster, index: number): Promise<Report> {
  const report = Promise.all([cluster.ask(index, Status, {}), cluster.ask(index, Usage, {})]).then(
    ([status, usage]): Report => ({ status, usage }),
    (error: unknown): Report => ({ error: messageOf(error) }),
  );
  const late = { error: `Partition ${index} didn't answer within ${PROBE_TIMEOUT_MS} ms.` };
  return (await within(cluster.runtime, PROBE_TIMEOUT_MS, report)) ?? late;
}
