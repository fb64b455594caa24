/** The page's heading, the charts and the partitions. */
import { activityBetween } from './activity.js';
import type { Cluster, Partition } from './api.js';
import { Chart } from './chart.js';
import { badge, byId, code, element, numberCell, setText, syncRows } from './dom.js';
import { compact, counted, duration, whole } from './format.js';

export function showHealth(text: string, tone: '' | 'good' | 'bad'): void {
  setText(byId('health'), text);
  byId('health').className = `badge ${tone}`;
}

export class ClusterView {
  readonly #rate = new Chart(byId('rate'), ['calls a second'], compact);
  readonly #latency = new Chart(byId('latency'), ['median', '99th percentile'], duration);
  #last: { time: number; partitions: Partition[] } = { time: 0, partitions: [] };

  /** `time` is when the node was asked: a partition that is down delays the answer, but not the others' readings. */
  show({ node, partitions, managers }: Cluster, time: number): void {
    const { rates, rate, median, p99 } = activityBetween(
      this.#last.partitions,
      partitions,
      time - this.#last.time,
    );
    this.#last = { time, partitions };
    this.#rate.add(time, [rate]);
    this.#latency.add(time, [median, p99]);

    const down = partitions.filter(({ error }) => error !== null).length;
    const all = counted(partitions.length, 'partition');
    showHealth(down > 0 ? `${down} of ${all} unreachable` : `${all} up`, down > 0 ? 'bad' : 'good');
    setText(byId('node'), `${node.url} · partition ${node.partition}, ${node.role.replace('-', ' ')}`);
    setText(byId('rate-scope'), down > 0 ? 'of the partitions that answer' : 'of all partitions');
    byId('read-only').hidden = node.access !== 'read';
    setText(byId('managers'), managers.length > 0 ? `Transaction managers: ${managers.join(', ')}` : '');
    syncRows(
      byId('partitions'),
      partitions.map((partition) => [String(partition.index), cellsOf(partition, rates[partition.index])]),
    );
  }
}

function cellsOf(partition: Partition, rate: number | undefined): HTMLElement[] {
  const { index, primary, backups, catchingUp, entries, error } = partition;
  const line = (role: HTMLElement, text: Node | string): HTMLElement => element('div', {}, role, ' ', text);
  return [
    element('td', {}, String(index)),
    element(
      'td',
      {},
      error === null
        ? line(badge('primary', 'good'), code(primary ?? ''))
        : line(badge('unreachable', 'bad'), error),
      ...backups.map((url) => line(badge('backup'), code(url))),
      ...catchingUp.map((url) => line(badge('catching up', 'warn'), code(url))),
    ),
    numberCell(rate === undefined ? '–' : whole(rate)),
    numberCell(entries === null ? '–' : whole(entries)),
  ];
}
