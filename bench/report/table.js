// The report as text.
import { QUICK_WARNING, UNITS, formatBound, formatSetting, round } from './figures.js';

const COLUMNS = { p50Us: 'p50 µs', p99Us: 'p99 µs', serverCpuUs: 'server µs', clientCpuUs: 'client µs' };
/** These follow from other figures, and are shown only by a row that is about them. */
const DERIVED = ['timeUs', 'cpuUs'];

function line(name, median, spread, columns, rest = '') {
  const cells = columns.map((cell) => cell.padStart(11)).join('');
  return `  ${name.padEnd(13)}${median.padStart(20)}${spread.padStart(8)}${cells}  ${rest}`.trimEnd();
}

export function formatHeading(run) {
  const { quick, rounds, sampleMs } = run.settings;
  return [
    formatSetting(run),
    `Medians of ${rounds} samples of ${sampleMs} ms. Spread is half their range; server and client are CPU time per call.`,
    ...(quick ? [QUICK_WARNING] : []),
    '',
    line('', 'median', 'spread', Object.values(COLUMNS)),
  ].join('\n');
}

export function formatRow({ name, title, figure, seconds, error, contenders, profiles }) {
  const lines = [`${name}: ${title} (${seconds.toFixed(0)} s)`];
  if (error) lines.push(`  FAILED: ${error}`);
  for (const { name: contender, figures, samples } of contenders) {
    const { median, min, max } = figures[figure];
    const spread = samples.length > 1 ? `±${((50 * (max - min)) / median).toFixed(0)}%` : '';
    const columns = Object.keys(COLUMNS).map((key) =>
      Number.isFinite(figures[key]?.median) ? round(figures[key].median) : '',
    );
    const rest = Object.keys(figures)
      .filter((key) => key !== figure && !(key in COLUMNS) && !DERIVED.includes(key))
      .map((key) => `${round(figures[key].median)} ${UNITS[key]}`);
    lines.push(line(contender, `${round(median)} ${UNITS[figure]}`, spread, columns, rest.join(', ')));
  }
  for (const { file, busiest } of profiles) {
    lines.push(`  ${file}`);
    for (const { share, place } of busiest) lines.push(`${(100 * share).toFixed(1).padStart(8)}%  ${place}`);
  }
  return lines.join('\n');
}

export function formatVerdicts({ rows }) {
  const table = rows.flatMap(({ name, error, comparisons }) =>
    error
      ? [[name, '', '', '', '', '', 'FAILED']]
      : comparisons.map((comparison) => cellsOf(name, comparison)),
  );
  const count = (verdict) => table.filter((cells) => cells.at(-1) === verdict).length;
  const heading = ['row', 'ratio of', 'in', 'median', 'range', 'target', ''];
  return [
    ...(table.length > 0 ? ['', ...align([heading, ...table])] : []),
    '',
    `Targets: ${count('met')} met, ${count('MISSED')} missed. Results: ${rows.length - count('FAILED')} of ${rows.length} rows checked out.`,
  ].join('\n');
}

function cellsOf(row, comparison) {
  const { of, to, figure, median, min, max, met } = comparison;
  return [
    row,
    to ? `${of} / ${to}` : `${of} alone`,
    UNITS[figure],
    round(median),
    min < max ? `${round(min)}–${round(max)}` : '',
    formatBound(comparison),
    met === undefined ? '' : met ? 'met' : 'MISSED',
  ];
}

export function formatList(groups) {
  const table = groups.flatMap(({ name, runs, rows }) => [
    [name, { always: '', never: '(only when named)' }[runs] ?? `(${runs}, or when named)`],
    ...rows.map((row) => [`  ${row.name}`, row.title]),
  ]);
  return align(table).join('\n');
}

function align(table) {
  const widths = table[0].map((_, column) => Math.max(...table.map((cells) => cells[column].length)));
  return table.map((cells) =>
    cells
      .map((cell, column) => cell.padEnd(widths[column]))
      .join('  ')
      .trimEnd(),
  );
}
