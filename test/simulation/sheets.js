/**
 * The data for long work. A sheet is many cells that only ever change together, and each lists the operations that have
 * changed the sheet. So a whole sheet can be judged like an account whose balance never moves.
 */
import { isDeepStrictEqual } from 'node:util';
import { ReadModifiers, defineType, gte } from '../../dist/src/api.js';
import { OPENING_BALANCE } from './bank.js';

/** Each is the same type. The first use of a later one adds its index, which is then built under the traffic. */
const CELL_TYPES = [[], [{ on: 'stamp', ordered: true }], [{ on: 'sheet' }]].map((indexes) =>
  defineType('Cell', { id: 'id', routing: 'place', indexes }),
);
const [Cell] = CELL_TYPES;

/** This many cells of a wide sheet are sure to be on every partition. */
const LEAST_CELLS = 8;

export class Sheet {
  #world;
  #mostCells;
  #template;

  /** A `wide` sheet has cells on every partition, and a `narrow` one has them all on one. */
  constructor(world, id) {
    this.id = id;
    this.#world = world;
    this.#mostCells = Math.round(world.random.spread(12, 60));
    this.#template = id === 'wide' ? { sheet: id } : { place: id };
  }

  /** Routing values that between them name all its partitions. */
  get places() {
    return Array.from({ length: LEAST_CELLS }, (_, at) => this.#placeOf(at));
  }

  /** Writes a new set of cells, which is seldom of the same size as the last. */
  fill(target, operations = []) {
    const size = this.#world.random.between(LEAST_CELLS, this.#mostCells);
    const common = { sheet: this.id, size, stamp: 0, operations };
    const cells = Array.from({ length: size }, (_, id) => ({ id, place: this.#placeOf(id), ...common }));
    return target.writeMultiple(Cell, cells);
  }

  mark(target, operation) {
    operation.amounts.set(this.id, 0);
    const changes = { $inc: { stamp: 1 }, $push: { operations: operation.number } };
    return target.change(Cell, this.#template, changes);
  }

  async refill(tx, operation) {
    operation.amounts.set(this.id, 0);
    const cells = await tx.readMultiple(Cell, this.#template, {
      modifiers: ReadModifiers.EXCLUSIVE_READ_LOCK,
    });
    // A transaction that has lost its locks in a crash may see half of a commit, but must then fail.
    operation.misread = this.#flawOf(cells);
    await tx.clear(Cell, this.#template);
    await this.fill(tx, [...(cells[0]?.operations ?? []), operation.number]);
  }

  /** Reads it through a transaction or a view, where all its cells must agree. Gives it as an account. */
  async readWhole(target, options) {
    return this.#asAccount(await target.readMultiple(Cell, this.#template, options));
  }

  /** A read outside a transaction sees one state of each partition, so this gives an account for each. */
  async readParts(space, options) {
    const { random } = this.#world;
    const type = random.pick(CELL_TYPES);
    const template = { ...this.#template, ...(random.chance(0.5) && { stamp: gte(0) }) };
    const order = random.chance(0.3) && { orderBy: { stamp: 'desc' } };
    const cells = await space.readMultiple(type, template, { ...options, ...order });
    if (type !== Cell) this.#world.count('reads that added or used an index');
    return [...new Set(this.places.map((place) => space.partitionOf(place)))].map((partition) => {
      const isHere = (place) => space.partitionOf(place) === partition;
      return this.#asAccount(
        cells.filter(({ place }) => isHere(place)),
        isHere,
      );
    });
  }

  #placeOf(at) {
    return this.id === 'wide' ? `w${at}` : this.id;
  }

  #asAccount(cells, isExpected) {
    const flaw = this.#flawOf(cells, isExpected);
    if (flaw) this.#world.fail('a transaction is all or nothing', flaw);
    return { id: this.id, balance: OPENING_BALANCE, operations: cells[0]?.operations ?? [] };
  }

  /** Describes the cells unless they are complete and alike. */
  #flawOf(cells, isExpected = () => true) {
    const { size = LEAST_CELLS, operations } = cells[0] ?? {};
    const expected = Array.from({ length: size }, (_, at) => at).filter((at) =>
      isExpected(this.#placeOf(at)),
    );
    const ids = cells.map(({ id }) => id).sort((a, b) => a - b);
    if (isDeepStrictEqual(ids, expected) && cells.every((cell) => `${cell.operations}` === `${operations}`))
      return undefined;
    const shown = cells.map((cell) => `${cell.id} of ${cell.size} after ${cell.operations.slice(-2)}`);
    return `the ${this.id} sheet has [${shown.join('; ')}]`;
  }
}
