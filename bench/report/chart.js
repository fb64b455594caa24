// The ratios that have targets, as bars from 1 on a logarithmic axis.
import { QUICK_WARNING, UNITS, formatBound, formatSetting, round } from './figures.js';

const [WIDTH, LEFT, RIGHT, LINE] = [900, 310, 720, 22];
const TICKS = [0.125, 0.25, 0.5, 1, 2, 4, 8, 16];
const COLOURS = { met: '#2166ac', missed: '#d6604d', ink: '#222', grid: '#ddd' };
const PANELS = [
  { title: 'Higher is better', bound: 'atLeast' },
  { title: 'Lower is better', bound: 'atMost' },
];

/** A ratio beyond the axis stops at its end; the label has the true value. */
function xOf(ratio) {
  const share = Math.log(ratio / TICKS[0]) / Math.log(TICKS.at(-1) / TICKS[0]);
  return Math.round(LEFT + (RIGHT - LEFT) * Math.min(1, Math.max(0, share)));
}

const escape = (content) => String(content).replace(/[&<>]/g, (sign) => `&#${sign.charCodeAt(0)};`);
const text = (x, y, content, more = '') => `<text x="${x}" y="${y}" ${more}>${escape(content)}</text>`;
const box = (x, y, width, height, fill) =>
  `<rect x="${x}" y="${y}" width="${width}" height="${height}" fill="${fill}"/>`;

function drawBar(bar, y) {
  const [one, end] = [xOf(1), xOf(bar.median)];
  return [
    text(LEFT - 10, y + 15, `${bar.row}: ${UNITS[bar.figure]} against ${bar.to}`, 'text-anchor="end"'),
    box(Math.min(one, end), y + 5, Math.max(1, Math.abs(end - one)), 12, COLOURS[bar.met ? 'met' : 'missed']),
    box(xOf(bar.atLeast ?? bar.atMost) - 1, y + 2, 2, 18, COLOURS.ink),
    text(RIGHT + 14, y + 15, `${round(bar.median)}× (${formatBound(bar)}, ${bar.met ? 'met' : 'missed'})`),
  ];
}

export function drawChart(run) {
  const ratios = run.rows.flatMap(({ name, comparisons }) =>
    comparisons.filter(({ to }) => to).map((comparison) => ({ ...comparison, row: name })),
  );
  const parts = [];
  let y = 10;
  for (const { title, bound } of PANELS) {
    const bars = ratios.filter((ratio) => ratio[bound] !== undefined);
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
    `A black mark is the target. ${formatSetting(run)}`,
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
