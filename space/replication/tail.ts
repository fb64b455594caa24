import type { Batch, Position } from '../journal/batch.js';

const MAX_BYTES = 32 * 1024 * 1024;
const BYTES_PER_BATCH = 256;

/** A copy's latest batches. A node that lacks only some of these can catch up without a full copy. */
export class Tail {
  /** The position just before the first batch that is kept. */
  #base: Position;
  readonly #batches: Batch[] = [];
  #bytes = 0;

  constructor(
    base: Position,
    readonly mostBytes = MAX_BYTES,
  ) {
    this.#base = base;
  }

  get end(): Position {
    const { epoch, number } = this.#batches.at(-1) ?? this.#base;
    return { epoch, number };
  }

  add(batch: Batch): void {
    this.#batches.push(batch);
    this.#bytes += weightOf(batch);
    if (this.#bytes <= this.mostBytes) return;
    let count = 0;
    while (this.#bytes > this.mostBytes / 2) this.#bytes -= weightOf(this.#batches[count++]!);
    const { epoch, number } = this.#batches.splice(0, count).at(-1)!;
    this.#base = { epoch, number };
  }

  /**
   * Returns the batches after a position, or undefined if the position is too old or no part of this history.
   */
  after({ epoch, number }: Position): Batch[] | undefined {
    const count = number - this.#base.number;
    const own = count === 0 ? this.#base : this.#batches[count - 1];
    return own?.epoch === epoch ? this.#batches.slice(count) : undefined;
  }
}

const weightOf = ({ bytes }: Batch): number => bytes.length + BYTES_PER_BATCH;
