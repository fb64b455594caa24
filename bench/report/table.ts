/** Formats the report as text. */
import type { Group } from '../measure/row.js';
import { type Figure, figuresIn } from '../measure/sample.js';
import { QUICK_WARNING, UNITS, formatBound, formatEnvironment, formatNumber } from './format.js';
import type { Comparison, ContenderResult, RowResult, Run } from './results.js';

const COLUMNS = { p50Us: 'p50 µs', p99Us: 'p99 µs', serverCpuUs: 'server µs', clientCpuUs: 'client µs' };
/** These follow from other figures, and are shown only by a row that is about them. */
const DERIVED: readonly Figure[] = ['timeUs', 'cpuUs'];
const WHEN_IT_RUNS: Record<Group['runs'], string> = {
  always: '',
  'with --peers': '(with --peers, or when named)',
  never: '(only when named)',
};

function line(name: string, median: string, spread: string, columns: readonly string[], rest = ''): string {
  const cells = columns.map((cell) => cell.padStart(11)).join('');
  return `  ${name.padEnd(15)}${median.padStart(22)}${spread.padStart(8)}${cells}  ${rest}`.trimEnd();
}

export function formatHeading(run: Run): string {
  const { quick, rounds, sampleMs } = run.settings;
  return [
    formatEnvironment(run),
    `Medians of ${rounds} samples of ${sampleMs} ms. Spread is half their range; server and client are CPU time per call.`,
    ...(quick ? [QUICK_WARNING] : []),
    '',
    line('', 'median', 'spread', Object.values(COLUMNS)),
  ].join('\n');
}

export function formatRow({ name, title, figure, seconds, error, contenders, profiles }: RowResult): string {
  const lines = [`${name}: ${title} (${seconds.toFixed(0)} s)`];
  if (error) lines.push(`  FAILED: ${error}`);
  for (const contender of contenders) lines.push(formatContender(contender, figure));
  for (const { file, busiest } of profiles) {
    lines.push(`  ${file}`);
    for (const { share, place } of busiest) lines.push(`${(100 * share).toFixed(1).padStart(8)}%  ${place}`);
  }
  return lines.join('\n');
}

function formatContender({ name, figures, samples }: ContenderResult, rowFigure: Figure): string {
  const summaryOf = (figure: Figure) => figures[figure] ?? { median: NaN, min: NaN, max: NaN };
  const withUnit = (figure: Figure) => `${formatNumber(summaryOf(figure).median)} ${UNITS[figure]}`;
  const { median, min, max } = summaryOf(rowFigure);
  const spread = samples.length > 1 ? `±${((50 * (max - min)) / median).toFixed(0)}%` : '';
  const columns = figuresIn(COLUMNS)
    .map((figure) => summaryOf(figure).median)
    .map((value) => (Number.isFinite(value) ? formatNumber(value) : ''));
  const others = figuresIn(figures).filter(
    (figure) => figure !== rowFigure && !(figure in COLUMNS) && !DERIVED.includes(figure),
  );
  return line(name, withUnit(rowFigure), spread, columns, others.map(withUnit).join(', '));
}

export function formatVerdicts({ rows }: Run): string {
  const table = rows.flatMap(({ name, error, comparisons }) =>
    error
      ? [[name, '', '', '', '', '', 'FAILED']]
      : comparisons.map((comparison) => cellsOf(name, comparison)),
  );
  const count = (verdict: string) => table.filter((cells) => cells.at(-1) === verdict).length;
  const heading = ['row', 'ratio of', 'in', 'median', 'range', 'target', ''];
  return [
    ...(table.length > 0 ? ['', ...align([heading, ...table])] : []),
    '',
    `Targets: ${count('met')} met, ${count('MISSED')} missed. Results: ${rows.length - count('FAILED')} of ${rows.length} rows checked out.`,
  ].join('\n');
}

function cellsOf(row: string, comparison: Comparison): string[] {
  const { of, to, figure, median, min, max, met } = comparison;
  return [
    row,
    to ? `${of} / ${to}` : `${of} alone`,
    UNITS[figure],
    formatNumber(median),
    min < max ? `${formatNumber(min)}–${formatNumber(max)}` : '',
    formatBound(comparison),
    met === undefined ? '' : met ? 'met' : 'MISSED',
  ];
}

export function formatList(groups: readonly Group[]): string {
  const table = groups.flatMap(({ name, runs, rows }) => [
    [name, WHEN_IT_RUNS[runs]],
    ...rows.map((row) => [`  ${row.name}`, row.title]),
  ]);
  return align(table).join('\n');
}

function align(table: readonly string[][]): string[] {
  const widthOf = (column: number) => Math.max(...table.map((cells) => cells[column]?.length ?? 0));
  return table.map((cells) =>
    cells
      .map((cell, column) => cell.padEnd(widthOf(column)))
      .join('  ')
      .trimEnd(),
  );
}
