/** The types, with their counts. */
import type { EntryType } from './api.js';
import { byId, element, numberCell, setText, syncRows } from './dom.js';
import { whole } from './format.js';

export class TypesView {
  readonly #choose: (name: string) => void;
  #types: readonly EntryType[] = [];

  constructor(choose: (name: string) => void) {
    this.#choose = choose;
  }

  show(types: readonly EntryType[]): void {
    this.#types = types;
    const note = types.length === 0 ? 'No types yet. One appears when a program first uses it.' : '';
    this.#draw(note, { showCounts: true });
  }

  /**
   * Shows a failure in place of the counts. The names stay, since a query that fixes the routing value may
   * still be answered.
   */
  fail(problem: string): void {
    this.#draw(`Entries can't be counted: ${problem}`, { showCounts: false });
  }

  #draw(note: string, { showCounts }: { showCounts: boolean }): void {
    setText(byId('types-note'), note);
    syncRows(
      byId('types'),
      this.#types.map((type) => {
        const name = element(
          'button',
          { type: 'button', class: 'link', title: 'Read its entries' },
          type.name,
        );
        name.onclick = () => this.#choose(type.name);
        const count = numberCell(showCounts ? whole(type.entries) : '–');
        return [type.name, [element('td', {}, name), element('td', {}, describe(type)), count]];
      }),
    );
  }
}

function describe({ id, routing, version, indexes, fifo, fifoGroup }: EntryType): string {
  const indexed = indexes.map(({ on, ordered }) => on.join(' + ') + (ordered ? ' (ordered)' : ''));
  return [
    `id: ${id}`,
    routing !== id && `routing: ${routing}`,
    version !== null && `version: ${version}`,
    fifoGroup !== null ? `FIFO by ${fifoGroup}` : fifo && 'FIFO',
    indexed.length > 0 && `indexes: ${indexed.join(', ')}`,
  ]
    .filter(Boolean)
    .join(' · ');
}
