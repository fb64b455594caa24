import { fork } from 'node:child_process';
import type { RowOutcome } from './measure/run-row.js';
import type { RowRequest } from './row-process.js';

const ROW_PROCESS = new URL('row-process.js', import.meta.url);

/** Runs a row in a new process, and resolves when that has ended. `interrupted` asks it to clean up and end early. */
export function forkRow(request: RowRequest, interrupted: AbortSignal): Promise<RowOutcome> {
  const child = fork(ROW_PROCESS, [JSON.stringify(request)], {
    execArgv: ['--expose-gc', '--max-old-space-size=4096'],
  });
  const interrupt = () => child.kill('SIGTERM');
  interrupted.addEventListener('abort', interrupt);
  let outcome: RowOutcome | undefined;
  child.on('message', (message: RowOutcome) => (outcome = message));
  return new Promise((resolve, reject) => {
    child.once('error', reject);
    child.once('close', (code, signal) => {
      interrupted.removeEventListener('abort', interrupt);
      resolve(outcome ?? { error: `its process ended with ${signal ?? `code ${code}`}` });
    });
  });
}
