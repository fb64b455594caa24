/** A node's figures, in Prometheus's form. Each node has a registry of its own, as a process may hold several. */
import { Counter, Gauge, Histogram, Registry } from 'prom-client';
import type { Budget } from '../../space/engine/limits/budget.js';
import { MESSAGES } from '../../space/protocol/catalogue.js';
import { LATENCY_BOUNDS_MS, type Meter } from './meter.js';
import { type NodeState, ROLES, roleOf } from './node-state.js';
import type { Page } from './pages.js';

type Samples = Iterable<readonly [label: string, value: number]>;

export class Metrics {
  readonly #registry = new Registry();
  readonly #httpRequests = this.#counter('http_requests_total', 'HTTP requests answered.', 'route', 'status');
  readonly #httpErrors = this.#counter('http_errors_total', 'HTTP requests that failed.', 'code');
  /** The functions that each bring one metric up to date before a scrape. */
  readonly #collectors: ((node: NodeState) => void)[] = [];

  constructor(meter: Meter, budget: Budget, heldTransactions: () => number) {
    const latency = new Histogram({
      name: 'tuplegrid_request_duration_seconds',
      help: 'From the arrival of a call to its answer, for a sample of those that do not wait for an entry.',
      buckets: LATENCY_BOUNDS_MS.map((bound) => Number((bound / 1000).toPrecision(3))),
      registers: [this.#registry],
    });
    meter.observer = (latencyMs) => latency.observe(latencyMs / 1000);

    this.#each(this.#counter('requests_total', 'Requests to this node, by kind.', 'kind'), () =>
      Array.from(MESSAGES.values(), ({ name, code }) => [name, meter.requests[code]!]),
    );
    this.#each(this.#counter('errors_total', 'Requests that failed, by code.', 'code'), () => meter.errors);
    this.#each(this.#gauge('entries', 'Entries on this node, by type.', 'type'), ({ partition }) =>
      Array.from(partition.engine.tables.byName, ([name, { size }]) => [name, size]),
    );
    this.#each(this.#gauge('role', "1 for the node's role, and 0 for the others.", 'role'), (node) =>
      ROLES.map((role) => [role, Number(role === roleOf(node))]),
    );
    this.#each(this.#gauge('memory_bytes', "The process's memory, by area.", 'area'), () => {
      const { heapUsed: heap, external, rss: resident } = process.memoryUsage();
      return Object.entries({
        entries: budget.entries.used,
        snapshots: budget.views.used,
        heap,
        external,
        resident,
      });
    });
    const limit = budget.memory?.limit ?? Infinity;
    this.#one('memory_limit_bytes', 'Where the memory of the entries stops writes.', () => limit);
    this.#one('partition', "The index of the node's partition.", (node) => node.partition.options.index);
    this.#one('connections', 'Open connections, WebSocket and HTTP.', (node) => node.connections());
    this.#one(
      'transactions',
      'Open transactions here.',
      (node) => node.partition.engine.transactions.open.size,
    );
    this.#one(
      'waiters',
      'Calls that wait for an entry or a lock.',
      (node) => node.partition.engine.scheduler.waiters,
    );
    this.#one('http_transactions', 'Open transactions that were begun here over HTTP.', heldTransactions);
  }

  countHttp(route: string, status: number, code: string | undefined): void {
    this.#httpRequests.inc({ route, status });
    if (code) this.#httpErrors.inc({ code });
  }

  async page(node: NodeState): Promise<Page> {
    for (const collect of this.#collectors) collect(node);
    return { contentType: this.#registry.contentType, body: await this.#registry.metrics() };
  }

  #counter(name: string, help: string, ...labelNames: string[]): Counter {
    return new Counter({ name: `tuplegrid_${name}`, help, labelNames, registers: [this.#registry] });
  }

  #gauge(name: string, help: string, ...labelNames: string[]): Gauge {
    return new Gauge({ name: `tuplegrid_${name}`, help, labelNames, registers: [this.#registry] });
  }

  #one(name: string, help: string, value: (node: NodeState) => number): void {
    const gauge = this.#gauge(name, help);
    this.#collectors.push((node) => gauge.set(value(node)));
  }

  #each(metric: Counter | Gauge, samples: (node: NodeState) => Samples): void {
    this.#collectors.push((node) => {
      metric.reset();
      for (const [label, value] of samples(node)) metric.labels(label).inc(value);
    });
  }
}
