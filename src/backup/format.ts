/**
 * A backup file is JSON Lines in UTF-8, with values in their JSON form:
 *
 *     {"tuplegrid":"backup","format":1,"created":"2030-01-31T12:00:00.000Z"}
 *     {"type":{…a definition…}}     each type, and after it its entries, oldest first for each partition:
 *     [{…}]                         an entry
 *     [{…},1896177600000]           an entry, and when it expires
 *     {"entries":2,"sha256":"…"}    the hash is of every byte before this line
 */
import { constants } from 'node:buffer';
import { createHash } from 'node:crypto';
import { SpaceError, messageOf, show } from '../../space/model/errors.js';
import { type TypeDefinition, toDefinition } from '../../space/model/type-definition.js';
import { type Value, isEntry } from '../../space/model/values.js';
import type { SavedEntry } from '../../space/protocol/data-messages.js';
import { parseJson, stringifyJson } from '../json/values.js';

const FORMAT = 1;
const MAGIC = Buffer.from('{"tuplegrid":"backup",');
const LF = 0x0a;
/** Each line is written from one string, so no line of a backup is longer than the longest string. */
const MAX_LINE_BYTES = constants.MAX_STRING_LENGTH;

export class BackupWriter {
  entries = 0;
  readonly #hash = createHash('sha256');
  readonly #write: (text: string) => Promise<void>;

  constructor(write: (text: string) => Promise<void>) {
    this.#write = write;
  }

  begin(): Promise<void> {
    return this.#lines([{ tuplegrid: 'backup', format: FORMAT, created: new Date().toISOString() }]);
  }

  type(definition: TypeDefinition): Promise<void> {
    return this.#lines([{ type: definition }]);
  }

  add(saved: readonly SavedEntry[]): Promise<void> {
    this.entries += saved.length;
    return this.#lines(
      saved.map(({ entry, expiresAt }) => (expiresAt === Infinity ? [entry] : [entry, expiresAt])),
    );
  }

  end(): Promise<void> {
    return this.#write(`${stringifyJson({ entries: this.entries, sha256: this.#hash.digest('hex') })}\n`);
  }

  #lines(values: readonly unknown[]): Promise<void> {
    const text = values.map((value) => `${stringifyJson(value)}\n`).join('');
    this.#hash.update(text);
    return this.#write(text);
  }
}

/**
 * Yields each type, and then its entries. The checksum comes last, so nothing that is yielded can be trusted
 * until the generator has ended without an error.
 */
export async function* readBackup(
  chunks: AsyncIterable<Buffer>,
  name: string,
): AsyncGenerator<TypeDefinition | SavedEntry, void> {
  const refuse = (problem: string): SpaceError => new SpaceError('INVALID_ARGUMENT', `${name} ${problem}.`);
  const foreign = refuse(
    "isn't a Tuplegrid backup; decompress it if it is compressed, or for plain records use import",
  );
  const hash = createHash('sha256');
  let [line, entries, typed, ended] = [0, 0, false, false];
  const damaged = (problem: string): SpaceError => refuse(`is damaged at line ${line}: ${problem}`);
  const checked = <R>(read: () => R): R => {
    try {
      return read();
    } catch (error) {
      throw damaged(messageOf(error).replace(/\.$/, ''));
    }
  };

  for await (const bytes of linesOf(chunks)) {
    if (++line === 1 && !bytes.subarray(0, MAGIC.length).equals(MAGIC)) throw foreign;
    if (ended) throw damaged('something follows its last line');
    if (bytes.at(-1) !== LF) throw refuse(`is cut short in line ${line}`);
    const value = checked(() => parseJson(bytes.toString(), 'it'));
    const record = isEntry(value) ? value : {};
    if (line === 1) {
      if (record.format !== FORMAT)
        throw refuse(
          `has format ${show(record.format)}, and this version reads format ${FORMAT}; upgrade Tuplegrid`,
        );
    } else if (isEntry(record.type)) {
      const { type } = record;
      typed = true;
      yield checked(() => toDefinition(type.name, type));
    } else if (record.sha256 !== undefined) {
      if (record.sha256 !== hash.copy().digest('hex') || record.entries !== entries)
        throw refuse("is damaged: its checksum doesn't match what it holds");
      ended = true;
    } else {
      const saved = typed ? toSaved(value) : undefined;
      if (!saved) throw damaged('it is neither a type nor an entry of one');
      entries++;
      yield saved;
    }
    hash.update(bytes);
  }
  if (!ended) throw line === 0 ? refuse('is empty') : refuse(`is cut short after line ${line}`);
}

function toSaved(value: Value): SavedEntry | undefined {
  const [entry, expiresAt = Infinity] = Array.isArray(value) ? value : [];
  return isEntry(entry) && typeof expiresAt === 'number' ? { entry, expiresAt } : undefined;
}

/**
 * Splits the input into lines, and yields each with its line feed. The last line may lack one. Reading stops
 * at a line that is too long for a backup, which is also yielded without one.
 */
async function* linesOf(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let [parts, length] = [[] as Buffer[], 0];
  for await (const chunk of chunks) {
    let from = 0;
    for (let end; (end = chunk.indexOf(LF, from) + 1) > 0; from = end) {
      yield length === 0 ? chunk.subarray(from, end) : Buffer.concat([...parts, chunk.subarray(from, end)]);
      [parts, length] = [[], 0];
    }
    parts.push(chunk.subarray(from));
    if ((length += chunk.length - from) > MAX_LINE_BYTES) break;
  }
  if (length > 0) yield Buffer.concat(parts);
}
