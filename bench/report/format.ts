/** The wording and number formats that the text report and the chart share. */
import type { Target } from '../measure/row.js';
import type { Figure } from '../measure/sample.js';
import type { Run } from './results.js';

export const UNITS: Readonly<Record<Figure, string>> = {
  rate: 'calls/s',
  timeUs: 'µs/call',
  p50Us: 'µs',
  p99Us: 'µs',
  cpuUs: 'µs CPU',
  serverCpuUs: 'µs server CPU',
  clientCpuUs: 'µs client CPU',
  messages: 'messages',
  residentBytes: 'B/entry resident',
  returnedShare: 'of the growth returned',
  clientMb: 'MiB',
  ms: 'ms',
  longestWriteMs: 'ms longest write',
  waitMs: 'ms longest wait',
  workMs: 'ms of work',
  newEpochs: 'new epochs',
  syncLosses: 'losses of sync',
};

const THREE_DIGITS = new Intl.NumberFormat('en-US', { maximumSignificantDigits: 3 });

export const formatNumber = (value: number): string => THREE_DIGITS.format(value);

export function formatBound({ atLeast, atMost }: Target): string {
  if (atLeast !== undefined) return `≥ ${atLeast}`;
  return atMost === undefined ? '' : `≤ ${atMost}`;
}

export function formatEnvironment({ machine, versions }: Run): string {
  const software = Object.entries(versions).map(([name, version]) => `${name} ${version}`);
  return `${machine.cpu}, ${machine.cores} cores, ${machine.memoryGb} GB; ${software.join(', ')}`;
}

export const QUICK_WARNING = 'A quick run: the sizes are cut and the figures mean nothing.';
