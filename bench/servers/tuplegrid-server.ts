/** Runs a `tuplegrid serve` process with the probe loaded into it. */
import type { MeasuredServer } from '../measure/contender.js';
import type { Context } from '../measure/context.js';
import { type Daemon, startDaemon } from '../processes/daemon.js';
import type { ProbeMethods, ProbeReply, ProbeRequest } from './probe.js';

const PROBE = new URL('probe.js', import.meta.url);

export interface ServerOptions {
  /** The flags of `tuplegrid serve`. */
  readonly flags?: readonly string[];
}

/** The probe's replies carry no ids, so a caller must await each measurement before it asks for the next. */
export interface TuplegridServer extends MeasuredServer {
  readonly url: string;
  /** Runs a full garbage collection, and returns the resident memory of the process. */
  residentBytes(): Promise<number>;
  /** Counting slows the server down, and can't be turned off again. */
  startCountingRequests(): Promise<void>;
  requestCount(): Promise<number>;
  /** Sends SIGKILL, and waits for the process to end. */
  kill(): Promise<unknown>;
  /** Starts a new process with the same options. The caller kills this one first. */
  restart(): Promise<TuplegridServer>;
}

/** Settings that are meant for the user's own cluster must not reach a `tuplegrid` command of the benchmark. */
export function environmentWithoutSettings(): NodeJS.ProcessEnv {
  return Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith('TUPLEGRID_')));
}

export async function startServer(context: Context, options: ServerOptions): Promise<TuplegridServer> {
  const { flags = [] } = options;
  const daemon = await startDaemon(['serve', ...flags], {
    stdio: ['pipe', 'pipe', 'pipe', 'ipc'],
    env: {
      ...environmentWithoutSettings(),
      NODE_OPTIONS: `${process.env.NODE_OPTIONS ?? ''} --expose-gc --import=${PROBE.href}`,
    },
  });
  context.defer(() => daemon.stop());

  return {
    url: daemon.url,
    cpuUs: () => callProbe(daemon, 'cpuUs'),
    residentBytes: () => callProbe(daemon, 'residentBytes'),
    profiler: {
      start: () => callProbe(daemon, 'startProfile'),
      stop: (file) => callProbe(daemon, 'stopProfile', file),
    },
    startCountingRequests: () => callProbe(daemon, 'startCountingRequests'),
    requestCount: () => callProbe(daemon, 'requestCount'),
    kill: () => daemon.stop('SIGKILL'),
    restart: () => startServer(context, options),
  };
}

function callProbe<Method extends keyof ProbeMethods>(
  { child, exited, stderr }: Daemon,
  method: Method,
  argument?: string,
): Promise<ProbeReply<Method>['result']> {
  return new Promise((resolve, reject) => {
    child.once('message', ({ result }: ProbeReply<Method>) => resolve(result));
    exited.then(() => reject(new Error(`the server has ended: ${stderr()}`)), reject);
    child.send({ method, argument } satisfies ProbeRequest, (error) => error && reject(error));
  });
}
