/** Numbers and times as people read them. */

const WHOLE = new Intl.NumberFormat('en', { maximumFractionDigits: 0 });
const COMPACT = new Intl.NumberFormat('en', { notation: 'compact', maximumSignificantDigits: 3 });
const ROUGH = new Intl.NumberFormat('en', { maximumSignificantDigits: 2 });

export const whole = (count: number): string => WHOLE.format(count);

export const compact = (count: number): string => COMPACT.format(count);

export const counted = (count: number, one: string, many = `${one}s`): string =>
  `${whole(count)} ${count === 1 ? one : many}`;

export function duration(ms: number): string {
  if (ms === 0) return '0';
  if (ms < 1) return `${ROUGH.format(ms * 1000)} µs`;
  return ms < 1000 ? `${ROUGH.format(ms)} ms` : `${ROUGH.format(ms / 1000)} s`;
}

export function age(ms: number): string {
  const seconds = Math.floor(ms / 1000);
  if (seconds < 1) return `${Math.round(ms)} ms`;
  if (seconds < 60) return `${seconds} s`;
  const minutes = Math.floor(seconds / 60);
  return minutes < 60
    ? `${minutes} min ${seconds % 60} s`
    : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}
