/**
 * This module is preloaded into each Tuplegrid server under test, and answers the benchmark's questions about that
 * process over IPC. It costs nothing between questions.
 */
import { createProfiler } from '../measure/profiler.js';
import { ownCpuUs, ownMemory } from '../measure/resource-usage.js';

const profiler = createProfiler();
let requests = 0;

const METHODS = {
  cpuUs: ownCpuUs,
  residentBytes: () => ownMemory().resident,
  startProfile: profiler.start,
  stopProfile: profiler.stop,
  startCountingRequests,
  requestCount: () => requests,
};

export type ProbeMethods = typeof METHODS;

export interface ProbeRequest {
  readonly method: keyof ProbeMethods;
  /** Only `stopProfile` takes an argument, which is the path of its file. */
  readonly argument?: string;
}

export interface ProbeReply<Method extends keyof ProbeMethods> {
  readonly result: Awaited<ReturnType<ProbeMethods[Method]>>;
}

/**
 * The server unpacks each request that comes over a socket once, so this counts the calls of `unpack`.
 * That slows the server down, so it must start only after the timing.
 */
async function startCountingRequests(): Promise<void> {
  const { MESSAGES } = await import('../../space/protocol/catalogue.js');
  for (const layout of new Set(Array.from(MESSAGES.values(), ({ args }) => args))) {
    const { unpack } = layout;
    layout.unpack = (packed) => {
      requests++;
      return unpack(packed);
    };
  }
}

async function answer({ method, argument = '' }: ProbeRequest): Promise<void> {
  const result = await METHODS[method](argument);
  process.send?.({ result });
}

process.on('message', (request: ProbeRequest) => void answer(request));
// The server must not outlive the benchmark, and the IPC channel must not keep the server alive.
process.on('disconnect', () => process.exit(1));
process.channel?.unref();
