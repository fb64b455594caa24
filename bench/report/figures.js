/** What a sample may hold, and the unit of each. Times and counts are for one call unless they say otherwise. */
export const UNITS = {
  rate: 'calls/s',
  timeUs: 'µs/call',
  p50Us: 'µs',
  p99Us: 'µs',
  cpuUs: 'µs CPU',
  serverCpuUs: 'µs server CPU',
  clientCpuUs: 'µs client CPU',
  messages: 'messages',
  bytes: 'B/entry',
  residentBytes: 'B/entry resident',
  clientMb: 'MiB',
  ms: 'ms',
  longestWriteMs: 'ms longest write',
};

const THREE_DIGITS = new Intl.NumberFormat('en-US', { maximumSignificantDigits: 3 });

export const round = (value) => THREE_DIGITS.format(value);

export function formatBound({ atLeast, atMost }) {
  if (atLeast !== undefined) return `≥ ${atLeast}`;
  return atMost === undefined ? '' : `≤ ${atMost}`;
}

export function formatSetting({ machine, versions }) {
  const software = Object.entries(versions).map(([name, version]) => `${name} ${version}`);
  return `${machine.cpu}, ${machine.cores} cores, ${machine.memoryGb} GB; ${software.join(', ')}`;
}

export const QUICK_WARNING = 'A quick run: the sizes are cut and the figures mean nothing.';
