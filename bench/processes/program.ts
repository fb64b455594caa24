/** Starts child processes, and kills those that are still running when this process exits. */
import { type ChildProcess, type SpawnOptions, spawn } from 'node:child_process';
import { createInterface } from 'node:readline';

export interface ProgramOptions extends SpawnOptions {
  /** The executable to run, which is Node by default. */
  readonly command?: string;
}

export interface ExitStatus {
  readonly code: number | null;
  readonly signal: NodeJS.Signals | null;
}

export interface Program {
  readonly child: ChildProcess;
  readonly exited: Promise<ExitStatus>;
  /** Returns all that the program has written to stderr so far. */
  stderr(): string;
  /** Reads a line of stdout. If the program has ended, it rejects with an error that includes its stderr. */
  nextLine(): Promise<string>;
  /** Sends a signal, which is SIGKILL by default, and waits for the program to end. */
  stop(signal?: NodeJS.Signals): Promise<ExitStatus>;
}

const running = new Set<ChildProcess>();
process.on('exit', () => running.forEach((child) => child.kill('SIGKILL')));

export function startProgram(
  args: readonly string[],
  { command = process.execPath, ...options }: ProgramOptions = {},
): Program {
  const child = spawn(command, args, { stdio: 'pipe', ...options });
  running.add(child);
  if (!child.stdout || !child.stderr) throw new Error("a program's stdout and stderr must be pipes");
  let stderr = '';
  child.stderr.on('data', (chunk: Buffer) => (stderr += chunk.toString()));
  const exited = new Promise<ExitStatus>((resolve, reject) => {
    child.once('error', reject);
    child.once('close', (code, signal) => {
      running.delete(child);
      resolve({ code, signal });
    });
  });
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  return {
    child,
    exited,
    stderr: () => stderr,
    async nextLine() {
      const line = await lines.next();
      if (!line.done) return line.value;
      throw new Error(`${args.join(' ')} ended with ${JSON.stringify(await exited)}: ${stderr}`);
    },
    stop(signal = 'SIGKILL') {
      child.kill(signal);
      return exited;
    },
  };
}
