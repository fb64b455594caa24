/** Writes records in order, in batches that are all-or-nothing, and keeps an exact account of them. */
import type { WriteOptions } from '../../../client/operations/options.js';
import type { Space } from '../../../client/api/space.js';
import { type ErrorCode, SpaceError, hasCode } from '../../../space/model/errors.js';
import { fieldOf } from '../../../space/model/paths.js';
import { type Entry, type Id, isEntry } from '../../../space/model/values.js';
import type { JsonLine } from '../io/json-lines.js';
import type { StoredEntryType } from './arguments.js';
import { note } from './output.js';

/** The errors that a single record of a batch can cause. */
const OF_A_RECORD: readonly ErrorCode[] = [
  'INVALID_ENTRY',
  'VERSION_CONFLICT',
  'ENTRY_EXISTS',
  'LIMIT_EXCEEDED',
];
const REPEATS_SHOWN = 5;

interface Pending {
  readonly line: number;
  readonly entry: Entry;
}

export class Importer {
  readonly tally = {
    /** The records that the space has confirmed. */
    records: 0,
    /** The distinct entries among the confirmed records. */
    entries: 0,
    /** The records that replaced an earlier one with the same id. */
    repeated: 0,
    /** The records in a batch whose answer was lost. */
    unknown: 0,
  };
  readonly #space: Space;
  readonly #type: StoredEntryType;
  readonly #name: string;
  readonly #options: WriteOptions;
  /**
   * The line on which each key was last seen. There is a map for each partition, because one map holds only
   * 2^24 keys.
   */
  readonly #lines: Map<Id, number>[];
  #batch: Pending[] = [];

  constructor(space: Space, type: StoredEntryType, name: string, options: WriteOptions) {
    this.#space = space;
    this.#type = type;
    this.#name = name;
    this.#options = options;
    this.#lines = Array.from({ length: space.partitions }, () => new Map<Id, number>());
  }

  add({ line, value }: JsonLine): void {
    const { shape } = this.#type;
    const { id, autoId } = shape.definition;
    try {
      const entry = shape.copy(value);
      if (!autoId || (fieldOf(entry, id) ?? null) !== null) shape.keyOf(entry);
      this.#batch.push({ line, entry });
    } catch (error) {
      const first = this.tally.records + this.#batch.length === 0;
      const hint =
        first && isEntry(value) && !Object.hasOwn(value, id) ? " Name a new type's id field with --id." : '';
      throw this.#errorAtLine(line, error, hint);
    }
  }

  async flush(): Promise<void> {
    await this.#write(this.#batch.splice(0));
  }

  /**
   * Writes a batch. A refused batch is halved, until the record at fault is found and all before it are
   * written.
   */
  async #write(batch: readonly Pending[]): Promise<void> {
    if (batch.length === 0) return;
    let stored;
    try {
      stored = await this.#space.writeMultiple(
        this.#type,
        batch.map(({ entry }) => entry),
        this.#options,
      );
    } catch (error) {
      if (hasCode(error, 'OUTCOME_UNKNOWN')) this.tally.unknown = batch.length;
      if (!OF_A_RECORD.some((code) => hasCode(error, code))) throw error;
      if (batch.length === 1) throw this.#errorAtLine(batch[0]!.line, error);
      await this.#write(batch.slice(0, batch.length >> 1));
      return this.#write(batch.slice(batch.length >> 1));
    }
    stored.forEach((entry, at) => this.#count(entry as Entry, batch[at]!.line));
  }

  #count(entry: Entry, line: number): void {
    const { tally } = this;
    const { shape } = this.#type;
    const [lines, key] = [this.#lines[this.#space.partitionOf(shape.routingOf(entry))]!, shape.keyOf(entry)];
    const earlier = lines.get(key);
    lines.set(key, line);
    tally.records++;
    if (earlier === undefined) tally.entries++;
    else if (++tally.repeated <= REPEATS_SHOWN)
      note(`${this.#name}, line ${line}: ${shape.describe(entry)} replaces the one of line ${earlier}.`);
    else if (tally.repeated === REPEATS_SHOWN + 1) note('Further repeated ids are only counted.');
  }

  #errorAtLine(line: number, error: unknown, hint = ''): unknown {
    if (!(error instanceof SpaceError)) return error;
    const problem = error.message.replace(/^Entry 0: /, '');
    return new SpaceError(error.code, `${this.#name}, line ${line}: ${problem}${hint}`, { cause: error });
  }
}
