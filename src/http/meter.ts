/**
 * Counts the requests that reach a node's partition. To keep them fast, it only increments counters for most
 * of them, and times just a sample.
 */
import type { LocalPartition } from '../../client/connections/direct-link.js';
import type { ErrorCode, SpaceError } from '../../space/model/errors.js';
import { MESSAGES } from '../../space/protocol/catalogue.js';
import type { Dismissible, Endpoint, ReplySink } from '../../space/protocol/connection.js';
import { Claim, DATA_MESSAGES, Find, waitsForMatch } from '../../space/protocol/data-messages.js';
import type { DataRequest } from '../../space/protocol/data-request.js';
import { CANCELLED, type Message } from '../../space/protocol/message.js';
import { Usage, type UsageData } from '../../space/protocol/session-messages.js';
import { Commit } from '../../space/protocol/transaction-messages.js';
import type { Service } from '../../space/server/socket-session.js';

export const LATENCY_BOUNDS_MS = [
  0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 5000,
];

/** Calls that come closer together than this are timed ever more seldom, down to one in `MAX_STRIDE`. */
const SAMPLE_GAP_MS = 1;
const MAX_STRIDE = 256;

/** The messages that users' calls send, as opposed to those that nodes and tools send to each other. */
const WORK: readonly Message[] = [...DATA_MESSAGES, Commit];
const CODES = 1 + Math.max(...[...MESSAGES.values()].map(({ code }) => code));
const IS_WORK = Array.from({ length: CODES }, (_, code) => WORK.some((kind) => kind.code === code));

export class Meter {
  /** The number of requests so far, indexed by message code. */
  readonly requests = new Float64Array(CODES);
  readonly errors = new Map<ErrorCode, number>();
  /** How many calls pass before the next is timed. */
  countdown = 1;
  readonly #since = Date.now();
  readonly #counts = Array.from({ length: LATENCY_BOUNDS_MS.length + 1 }, () => 0);
  #sumMs = 0;
  #stride = 1;
  #sampledAt = 0;
  /** Called with each latency that is measured. */
  observer: (latencyMs: number) => void = () => {};

  wrap(service: Service): Service {
    return {
      welcome: () => service.welcome(),
      accept: (key, replies) => new MeteredSession(this, replies, (sink) => service.accept(key, sink)),
    };
  }

  wrapLocal(partition: LocalPartition): LocalPartition {
    return {
      get history() {
        return partition.history;
      },
      accept: (key, replies) => new MeteredSession(this, replies, (sink) => partition.accept(key, sink)),
    };
  }

  usage(): UsageData {
    return {
      since: this.#since,
      requests: WORK.reduce((sum, { code }) => sum + this.requests[code]!, 0),
      latency: { bounds: [...LATENCY_BOUNDS_MS], counts: [...this.#counts], sum: this.#sumMs },
    };
  }

  /**
   * Starts timing a call, and returns the present time. The gap until the next sample is random, so that it
   * can't fall in step with a workload.
   */
  beginSample(): number {
    const now = performance.now();
    const stride = (2 * this.#stride * SAMPLE_GAP_MS) / Math.max(SAMPLE_GAP_MS, now - this.#sampledAt);
    this.#stride = Math.max(1, Math.min(MAX_STRIDE, Math.floor(stride)));
    this.#sampledAt = now;
    this.countdown = 1 + Math.floor(Math.random() * (2 * this.#stride - 1));
    return now;
  }

  endSample(beganAt: number): void {
    const latencyMs = performance.now() - beganAt;
    const bucket = LATENCY_BOUNDS_MS.findIndex((bound) => latencyMs <= bound);
    this.#counts[bucket < 0 ? LATENCY_BOUNDS_MS.length : bucket]!++;
    this.#sumMs += latencyMs;
    this.observer(latencyMs);
  }
}

/** Sits between one connection and its endpoint, and meters the requests and their answers. */
class MeteredSession implements Endpoint, Dismissible {
  readonly #meter: Meter;
  readonly #replies: ReplySink & Partial<Dismissible>;
  readonly #endpoint: Endpoint;
  /** The arrival time of each call that is being timed, by call id. */
  readonly #timed = new Map<number, number>();

  constructor(meter: Meter, replies: ReplySink, accept: (replies: Dismissible) => Endpoint) {
    this.#meter = meter;
    this.#replies = replies;
    this.#endpoint = accept(this);
  }

  handle(callId: number, kind: Message, args: unknown): void {
    const meter = this.#meter;
    meter.requests[kind.code]!++;
    if (IS_WORK[kind.code]) {
      if (--meter.countdown <= 0 && callId !== 0 && !waitsOnPurpose(kind, args))
        this.#timed.set(callId, meter.beginSample());
    } else if (kind === Usage) {
      return callId === 0 ? undefined : this.#replies.resolve(callId, meter.usage());
    }
    this.#endpoint.handle(callId, kind, args);
  }

  resolve(callId: number, result: unknown): void {
    if (this.#timed.size > 0) this.#answered(callId);
    this.#replies.resolve(callId, result);
  }

  reject(callId: number, error: SpaceError): void {
    const { errors } = this.#meter;
    if (error !== CANCELLED) errors.set(error.code, (errors.get(error.code) ?? 0) + 1);
    this.#answered(callId);
    this.#replies.reject(callId, error);
  }

  stalled(reason: string): void {
    this.#replies.stalled?.(reason);
  }

  dismiss(reason: SpaceError, manner: 'clean' | 'abrupt'): void {
    this.#replies.dismiss?.(reason, manner);
  }

  close(): void {
    this.#endpoint.close();
  }

  #answered(callId: number): void {
    const beganAt = this.#timed.get(callId);
    if (beganAt === undefined) return;
    this.#timed.delete(callId);
    this.#meter.endSample(beganAt);
  }
}

/**
 * Whether a request may wait for an entry to appear. Unlike a wait for a lock, that says nothing of how fast
 * the node is, so such a request isn't timed.
 */
function waitsOnPurpose(kind: Message, args: unknown): boolean {
  if (kind !== Claim && kind !== Find) return false;
  const { timeoutMs, body } = args as DataRequest;
  return timeoutMs !== 0 && (kind === Claim || waitsForMatch({ kind: Find, body }));
}
