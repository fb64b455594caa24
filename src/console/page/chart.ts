/** A line chart of the last minute, under its latest readings. */
import { element } from './dom.js';

const WINDOW_MS = 60_000;
/** Samples further apart than this aren't joined: nothing is known of the time between. */
const GAP_MS = 5000;

interface Sample {
  readonly time: number;
  /** One value for each series, or undefined where there was nothing to measure. */
  readonly values: readonly (number | undefined)[];
}

type Point = readonly [x: number, y: number];

export class Chart {
  readonly #root: HTMLElement;
  readonly #series: readonly string[];
  readonly #format: (value: number) => string;
  #samples: Sample[] = [];

  constructor(root: HTMLElement, series: readonly string[], format: (value: number) => string) {
    [this.#root, this.#series, this.#format] = [root, series, format];
    this.#draw(0);
  }

  add(time: number, values: Sample['values']): void {
    this.#samples = [...this.#samples.filter((sample) => sample.time >= time - WINDOW_MS), { time, values }];
    this.#draw(time);
  }

  #draw(now: number): void {
    const highest = Math.max(0, ...this.#samples.flatMap(({ values }) => values.map((value) => value ?? 0)));
    const top = roundUp(highest || 1);
    const plot = shape('svg', { viewBox: '0 0 100 100', preserveAspectRatio: 'none' });
    plot.append(shape('path', { class: 'grid', d: 'M0,0H100M0,50H100M0,100H100' }));
    const readings = this.#series.map((name, index) => {
      for (const run of this.#runs(index, now, top)) {
        const line = `M${run.join('L')}h0`;
        plot.append(
          shape('path', { class: `area series-${index}`, d: `${line}V100H${run[0]![0]}Z` }),
          shape('path', { class: `line series-${index}`, d: line }),
        );
      }
      const latest = this.#samples.at(-1)?.values[index];
      const reading = element('b', {}, latest === undefined ? '–' : this.#format(latest));
      return element('span', { class: `series-${index}` }, reading, ' ', name);
    });
    const axis = (name: string, labels: string[]): HTMLElement =>
      element('div', { class: name }, ...labels.map((label) => element('span', {}, label)));
    this.#root.replaceChildren(
      element('div', { class: 'readings' }, ...readings),
      element(
        'div',
        { class: 'plot', role: 'img', 'aria-label': `At most ${this.#format(highest)} in the last minute` },
        axis('y-axis', [top, top / 2, 0].map(this.#format)),
        plot,
        axis('x-axis', ['1 min ago', '30 s', 'now']),
      ),
    );
  }

  /** The unbroken stretches of one series. */
  #runs(series: number, now: number, top: number): Point[][] {
    const runs: Point[][] = [];
    let last = -Infinity;
    for (const { time, values } of this.#samples) {
      const value = values[series];
      if (value !== undefined) {
        if (time - last > GAP_MS) runs.push([]);
        runs.at(-1)!.push([100 - (100 * (now - time)) / WINDOW_MS, 100 - (100 * value) / top]);
      }
      last = value === undefined ? -Infinity : time;
    }
    return runs;
  }
}

/** Rounds the top of the axis up to a round number whose half, the middle label, is round too. */
function roundUp(value: number): number {
  const unit = 10 ** Math.floor(Math.log10(value));
  return unit * ([1, 2, 3, 4, 6, 8].find((step) => step * unit >= value) ?? 10);
}

function shape(tag: 'svg' | 'path', attributes: Record<string, string>): SVGElement {
  const made = document.createElementNS('http://www.w3.org/2000/svg', tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  return made;
}
