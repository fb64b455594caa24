/** Draws the ratios that have targets as an SVG chart. Each is a bar that starts at 1 on a logarithmic axis. */
import { QUICK_WARNING, UNITS, formatBound, formatEnvironment, formatNumber } from './format.js';
import type { Comparison, Run } from './results.js';

const [WIDTH, LEFT, RIGHT, LINE] = [900, 310, 720, 22];
const TICKS = [0.125, 0.25, 0.5, 1, 2, 4, 8, 16];
const [AXIS_MIN, AXIS_MAX] = [Math.min(...TICKS), Math.max(...TICKS)];
const COLOURS = { met: '#2166ac', missed: '#d6604d', ink: '#222', grid: '#ddd' };
const PANELS: readonly { title: string; bound: 'atLeast' | 'atMost' }[] = [
  { title: 'Higher is better', bound: 'atLeast' },
  { title: 'Lower is better', bound: 'atMost' },
];

interface Bar extends Comparison {
  readonly row: string;
  readonly target: number;
}

/** A bar that would go beyond the axis stops at its end. Its label still has the true value. */
function xOf(ratio: number): number {
  const share = Math.log(ratio / AXIS_MIN) / Math.log(AXIS_MAX / AXIS_MIN);
  return Math.round(LEFT + (RIGHT - LEFT) * Math.min(1, Math.max(0, share)));
}

const escape = (content: string) => content.replace(/[&<>]/g, (sign) => `&#${sign.charCodeAt(0)};`);
const text = (x: number, y: number, content: string, attributes = '') =>
  `<text x="${x}" y="${y}" ${attributes}>${escape(content)}</text>`;
const box = (x: number, y: number, width: number, height: number, fill: string) =>
  `<rect x="${x}" y="${y}" width="${width}" height="${height}" fill="${fill}"/>`;

function drawBar(bar: Bar, y: number): string[] {
  const [one, end] = [xOf(1), xOf(bar.median)];
  return [
    text(LEFT - 10, y + 15, `${bar.row}: ${UNITS[bar.figure]} against ${bar.to}`, 'text-anchor="end"'),
    box(Math.min(one, end), y + 5, Math.max(1, Math.abs(end - one)), 12, COLOURS[bar.met ? 'met' : 'missed']),
    box(xOf(bar.target) - 1, y + 2, 2, 18, COLOURS.ink),
    text(
      RIGHT + 14,
      y + 15,
      `${formatNumber(bar.median)}× (${formatBound(bar)}, ${bar.met ? 'met' : 'missed'})`,
    ),
  ];
}

export function drawChart(run: Run): string {
  const ratios = run.rows.flatMap(({ name, comparisons }) =>
    comparisons.filter(({ to }) => to).map((comparison) => ({ ...comparison, row: name })),
  );
  const parts: string[] = [];
  let y = 10;
  for (const { title, bound } of PANELS) {
    const bars = ratios.flatMap((ratio) => {
      const target = ratio[bound];
      return target === undefined ? [] : { ...ratio, target };
    });
    if (bars.length === 0) continue;
    parts.push(text(10, y + 15, title, 'font-weight="bold"'));
    for (const tick of TICKS) {
      parts.push(text(xOf(tick), y + 15, `${tick}×`, 'text-anchor="middle"'));
      parts.push(box(xOf(tick), y + LINE, 1, LINE * bars.length, COLOURS.grid));
    }
    for (const bar of bars) parts.push(...drawBar(bar, (y += LINE)));
    y += 2 * LINE;
  }
  const notes = [
    `A black mark is the target. ${formatEnvironment(run)}`,
    ...(run.settings.quick ? [QUICK_WARNING] : []),
  ];
  parts.push(...notes.map((note, at) => text(10, y + at * LINE + 5, note)));
  const height = y + notes.length * LINE;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${height}" width="${WIDTH}" height="${height}" role="img" font-family="sans-serif" font-size="12" fill="${COLOURS.ink}">`,
    '<title>Benchmark ratios and their targets</title>',
    box(0, 0, WIDTH, height, '#fff'),
    ...parts,
    '</svg>\n',
  ].join('\n');
}
