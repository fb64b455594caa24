/** A group of `tuplegrid` daemons that are started and stopped together, and never outlive this process. */
import { type ChildProcess, fork } from 'node:child_process';
import { createInterface } from 'node:readline';
import { SpaceError } from '../../../space/model/errors.js';

/** How long a daemon has to stop when asked, before it is killed. */
const STOP_TIMEOUT_MS = 3000;
/** How a line of a daemon's log begins at the level `warn`. */
const WARNING = '{"level":40,';

export interface Daemon {
  readonly name: string;
  readonly url: string;
  readonly pid: number;
}

export interface StartOptions {
  /** Another module of this folder, to run in place of the `tuplegrid` command. */
  readonly program?: string;
  /** Whether the daemon is started again if it ends after it was ready. */
  readonly restart?: boolean;
}

export class ProcessGroup {
  /** Resolves with the cause when a daemon ends without having been asked to. */
  readonly failed: Promise<SpaceError>;
  readonly #log: (line: string) => void;
  readonly #exits = new Map<ChildProcess, Promise<unknown>>();
  #fail!: (error: SpaceError) => void;
  #stopping = false;

  /** `log` gets each line that a daemon writes to its stderr. */
  constructor(log: (line: string) => void) {
    this.#log = log;
    this.failed = new Promise((resolve) => (this.#fail = resolve));
  }

  /** Runs `tuplegrid ...args` until it prints its ready line. */
  start(name: string, args: readonly string[], options: StartOptions = {}): Promise<Daemon> {
    const child = fork(new URL(options.program ?? '../child.js', import.meta.url), args, {
      stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
      execArgv: [],
      // A setting that is meant for one node would be wrong for all of them at once.
      env: Object.fromEntries(Object.entries(process.env).filter(([key]) => !key.startsWith('TUPLEGRID_'))),
      // Ctrl-C must reach this process alone, or a daemon's stopping could be taken for a failure.
      detached: process.platform !== 'win32',
    });
    let lastError = '';
    child.on('error', (error) => (lastError = error.message));
    const exit = new Promise<SpaceError>((resolve) =>
      child.once('close', (code, signal) => {
        const how = signal ? `was killed by ${signal}` : `exited with status ${code}`;
        const message = lastError ? `${name} ${how}: ${lastError}` : `${name} ${how}.`;
        resolve(new SpaceError('UNAVAILABLE', `The process of ${message}`, { retryable: false }));
      }),
    );
    this.#exits.set(child, exit);
    let ready = false;
    void exit.then((error) => {
      if (this.#stopping) return;
      if (!ready || !options.restart) return this.#fail(error);
      this.#exits.delete(child);
      this.start(name, args, options).then(
        ({ url, pid }) => this.#log(`${error.message} It runs again at ${url}, pid ${pid}.`),
        () => {},
      );
    });

    createInterface({ input: child.stderr! }).on('line', (line) => {
      const fatal = /^tuplegrid: (.*) \([A-Z_]+\)$/.exec(line);
      if (fatal) lastError = fatal[1]!;
      // Daemons that are stopped together warn that their peers have gone, which is no news.
      else if (!this.#stopping || !line.startsWith(WARNING)) this.#log(line);
    });
    return new Promise((resolve, reject) => {
      createInterface({ input: child.stdout! }).once('line', (line) => {
        ready = true;
        resolve({ name, url: line.replace(/^listening /, ''), pid: child.pid! });
      });
      void exit.then(reject);
    });
  }

  /** Resolves once every daemon has gone. */
  async stop(): Promise<void> {
    const children = [...this.#exits.keys()];
    if (!this.#stopping) for (const child of children) child.kill('SIGTERM');
    this.#stopping = true;
    const timer = setTimeout(() => children.forEach((child) => child.kill('SIGKILL')), STOP_TIMEOUT_MS);
    await Promise.all(this.#exits.values());
    clearTimeout(timer);
  }
}
