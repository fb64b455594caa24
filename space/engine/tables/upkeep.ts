/** The work that keeps a table's store in shape. It changes no entry, so a backup does it for itself. */
import type { Budget } from '../limits/budget.js';
import { Gate } from '../slicing/gate.js';
import type { Slicer, Steps } from '../slicing/slicer.js';
import type { Table } from '../state/table.js';

const RETRY_MS = 1000;

export class Upkeep {
  readonly #slicer: Slicer;
  readonly #budget: Budget;

  constructor(slicer: Slicer, budget: Budget) {
    this.#slicer = slicer;
    this.#budget = budget;
  }

  buildIndexes(table: Table): void {
    this.#slicer.refill();
    if (table.upkeep.indexes || table.rows.buildIndexes()) return;
    table.upkeep.indexes = new Gate();
    this.#slicer.add(this.#build(table), 'always');
  }

  compactIfNeeded(table: Table): void {
    if (table.upkeep.compaction || !table.rows.fragmented) return;
    table.upkeep.compaction = new Gate();
    this.#slicer.add(this.#compact(table), 'always');
  }

  *#build(table: Table): Steps {
    while (!this.#budget.exhausted && !table.rows.buildIndexes()) yield;
    table.upkeep.indexes!.open();
    table.upkeep.indexes = undefined;
    // Long keys can take far more room than was foreseen. Queries do without the index until there is enough.
    if (this.#budget.exhausted) this.#slicer.add(this.#buildLater(table), 'always');
  }

  *#buildLater(table: Table): Steps {
    while (this.#budget.exhausted) yield this.#slicer.after(RETRY_MS, { keepAlive: false });
    this.buildIndexes(table);
  }

  *#compact(table: Table): Steps {
    // Moving entries that are about to be removed would be wasted.
    for (const gate of [...table.shared.reclaiming]) yield gate;
    while (!table.rows.compact()) yield;
    table.upkeep.compaction = undefined;
  }
}
