/** A bystander is a client that only makes short calls, and so shows how long a node keeps others waiting. */
import { fileURLToPath } from 'node:url';
import { defineType } from 'tuplegrid';
import type { Context } from '../measure/context.js';
import { startProgram } from '../processes/program.js';

const PROGRAM = fileURLToPath(new URL('bystander-process.js', import.meta.url));

/** The bystander's own type, which no long work locks. */
export const Note = defineType<{ id: number; sequence: number }>('Note', { id: 'id' });

/** The bystander writes `notes`, or also reads and writes `accounts` by id, or makes no calls. */
export type Activity = 'notes' | 'accounts' | 'idle';

/** The process takes this, as JSON, for its only argument. */
export interface BystanderOptions {
  readonly urls: readonly string[];
  /** The number of accounts to choose from. */
  readonly accounts: number;
}

export interface BystanderReport {
  /** The duration of the slowest call, whether it succeeded or not. */
  waitMs: number;
  /** Why the first call that failed, or that gave a wrong result, did so. */
  failure?: string;
}

/** Waits for the call in flight, gives the bystander its next activity, and returns the report of its last one. */
export type Bystander = (next: Activity) => Promise<BystanderReport>;

/** The bystander has a process of its own, so that the work of the benchmark's client doesn't delay it. */
export async function startBystander(context: Context, options: BystanderOptions): Promise<Bystander> {
  const program = startProgram([PROGRAM, JSON.stringify(options)]);
  context.defer(() => program.stop());
  // If the process has ended, `nextLine` says why.
  program.child.stdin?.on('error', () => {});
  const bystander: Bystander = async (next) => {
    program.child.stdin?.write(`${next}\n`);
    return JSON.parse(await program.nextLine()) as BystanderReport;
  };
  await bystander('idle');
  return bystander;
}
